from tests.fuzzing import fuzz, targets


def test_damaged_files_are_read_or_refused_and_nothing_else(tmp_path):
    for reader, (use, samples) in targets(tmp_path).items():
        counts, failures = fuzz(tmp_path, use, samples, runs=300 if reader == "npz" else 80, seed=0)
        assert not failures, reader
        assert counts["refused"] or reader == "act", "the damage must be real"
