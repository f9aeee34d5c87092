import itertools
import runpy
from pathlib import Path

FUZZER = Path(__file__).parents[2] / "scripts" / "tools" / "fuzz_parsers.py"


def test_damaged_files_raise_only_input_errors():
    fuzzer = runpy.run_path(str(FUZZER))
    for parse, data in itertools.islice(fuzzer["cases"](seed=1), 2000):
        assert fuzzer["fault_of"](parse, data) in (None, "slow"), data[:500]
