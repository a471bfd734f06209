import os
import subprocess
import sys

import pytest

from beam_f0 import __version__
from tests.cli.helpers import PROGRAM, beam_f0, spawn, write


def test_help_and_version():
    assert "count" in beam_f0("--help").out
    assert beam_f0("--version").out.startswith(f"beam-f0 {__version__} (kernel: ")
    assert beam_f0().status == 2
    assert "Did you mean count?" in beam_f0("cuont").error(2)


def test_import_and_help_do_without_beam():
    code = """import sys, beam_f0.cli.main as cli
cli.run(['--help']), cli.run(['count', '--help'])
sys.exit('apache_beam' in sys.modules)"""
    outcome = spawn("-c", code, program=[sys.executable])
    assert (outcome.status, outcome.err) == (0, "") and "--split-size" in outcome.out


def test_worker_processes_print_nothing(tmp_path):
    ids = write(tmp_path / "ids.csv", "id\n1\n2\n2\n")
    outcome = spawn(
        "count", ids, "--json", "--direct_running_mode=multi_processing", "--direct_num_workers=1"
    )
    assert [row["distinct"] for row in outcome.rows()] == [2] and outcome.err == ""


def test_a_failure_in_a_portable_worker_is_one_line_unless_verbose(tmp_path):
    ids = write(tmp_path / "ids.csv", "id,n\n1,2\n")
    code = """import beam_f0.cli.main as cli, beam_f0.columnar.tallying as tallying
tallying.Tallier.add = lambda *_: 1 / 0
cli.main()"""
    command = ["-c", code, "count", ids, "--direct_running_mode=multi_threading", "--direct_num_workers=1"]
    (line,) = spawn(*command, program=[sys.executable]).err.splitlines()
    assert "error: the job failed: ZeroDivisionError" in line
    assert "Original traceback is" in spawn(*command, "--verbose", program=[sys.executable]).err


def test_a_closed_pipe_ends_the_command_quietly(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*PROGRAM, "count", write(tmp_path / "ids.csv", "id\n1\n")]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, timeout=120)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_is_an_interruption_even_when_wrapped_as_beam_wraps_it(name):
    code = f"""import signal
from beam_f0.cli.main import main
def step(argv):
    try:
        signal.raise_signal(signal.{name})
    except BaseException as error:
        raise RuntimeError(repr(error)) from None
signal.signal(signal.{name}, signal.SIG_DFL)  # A background shell hands down an ignored SIGINT.
main(step)"""
    assert spawn("-c", code, program=[sys.executable]) == (130, "", "beam-f0: interrupted\n")


def test_arrow_is_not_loaded_before_the_process_is_set_up():
    """Under `ulimit -v`, a thread that starts before `main` takes a heap of its own."""
    code = "import sys, beam_f0.cli.main; print('pyarrow' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
