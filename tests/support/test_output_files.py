from memdp_storm.support.output_files import write_atomically


def test_a_redirected_stream_keeps_what_others_write(tmp_path):
    with (tmp_path / "log").open("a") as log:
        print("before", file=log, flush=True)
        write_atomically(f"/dev/fd/{log.fileno()}", "ours\n")
        print("after", file=log)
    assert (tmp_path / "log").read_text() == "before\nours\nafter\n"


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    path = tmp_path / "private.json"
    path.write_text("old")
    path.chmod(0o600)
    write_atomically(path, "new")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)
