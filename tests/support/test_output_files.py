from memdp_storm.support.output_files import write_atomically


def test_a_redirected_stream_keeps_what_others_write(tmp_path):
    with (tmp_path / "log").open("a") as log:
        print("before", file=log, flush=True)
        write_atomically(f"/dev/fd/{log.fileno()}", "ours\n")
        print("after", file=log)
    assert (tmp_path / "log").read_text() == "before\nours\nafter\n"
