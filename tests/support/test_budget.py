import gc

import pytest

from memdp_storm import TimeLimitError
from memdp_storm.support.budget import without_collection


def test_no_collection_walks_the_objects_of_work_that_was_stopped():
    walked = []

    def count(phase, facts):
        if phase == "start":
            walked.append(sum(len(gc.get_objects(age)) for age in range(facts["generation"] + 1)))

    gc.collect()
    gc.callbacks.append(count)
    try:
        with pytest.raises(TimeLimitError), without_collection():
            subproblems = [[] for _ in range(100_000)]
            raise TimeLimitError("the time limit was reached")
        later = [[] for _ in range(5_000)]
    finally:
        gc.callbacks.remove(count)
    assert max(walked) < 2 * len(later) < len(subproblems)
