"""`python -m hanmethod`, as a user runs it."""

import os
import re
import subprocess
import sys
import textwrap

import pytest

import hanmethod
from hanmethod._command.report import report
from hanmethod._command.verdict import Outcome, Pair

HEAD = "import sys\nfrom scipy.optimize import fmin_slsqp, minimize, rosen\n"
FAINT = "minimize(lambda x: 1e-4 * (x[0] - 3) ** 2, [0], method='SLSQP')"


@pytest.fixture
def command(tmp_path):
    def run(program, *arguments):
        (tmp_path / "program.py").write_text(HEAD + textwrap.dedent(program))
        line = [sys.executable, "-m", "hanmethod", *arguments]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)

    return run


def solves(printed):
    """For each line of the program, its numbers of solves and agreements."""
    rows = re.findall(r"^program.py:(\d+) +(\d+) +(\d+)", printed, re.MULTILINE)
    return {int(line): (int(count), int(agree)) for line, count, agree in rows}


def test_a_script_runs_with_the_swap_as_its_own_main(command):
    program = f"print(__name__, sys.argv, {FAINT}.x.round(3))\nsys.exit(7)"
    done = command(program, "program.py", "--compare", "a")
    assert done.stdout == "__main__ ['program.py', '--compare', 'a'] [3.]\n"
    assert (done.returncode, done.stderr) == (7, "")


def test_compare_leaves_the_program_as_it_was_and_reports_each_place(command):
    program = f"""\
        print({FAINT}.x.round(1))
        for start in range(3):
            fmin_slsqp(rosen, [start, 2], callback=print)
        sys.exit(3)"""
    done = command(program, "--compare", "program.py")
    alone = subprocess.run(
        [sys.executable, "-c", HEAD + textwrap.dedent(program)], capture_output=True
    )
    assert (done.returncode, done.stdout) == (3, alone.stdout.decode())
    assert solves(done.stderr) == {3: (1, 0), 5: (3, 3)}
    assert "SLSQP claimed success above a lower feasible point" in done.stderr


def test_a_nested_solve_counts_only_as_often_as_the_program_makes_it(command):
    program = """\
        def inner(y):
            return minimize(lambda x: (x[0] - y[0]) ** 2 + y[0] ** 2, [0], method="SLSQP").fun
        print(minimize(inner, [2], method="SLSQP").nfev)"""
    done = command(program, "--compare", "program.py")
    assert {line: row[0] for line, row in solves(done.stderr).items()} == {
        4: int(done.stdout),
        5: 1,
    }


def test_our_exception_is_counted_and_the_programs_own_is_raised(command):
    program = """\
        calls = []
        def fun(x):
            calls.append(x)
            return x[0] ** 2 + 1 // (len(calls) != 1) * 0
        assert minimize(fun, [1], method="SLSQP").success
        raise KeyError("mine")"""
    done = command(program, "--compare", "program.py")
    assert done.returncode == 1
    assert "han_sqp failed in 1 (raised ZeroDivisionError: " in done.stderr
    assert "\nKeyError: 'mine'\n" in done.stderr


def test_a_test_suite(command):
    program = "def test_it():\n    assert minimize(rosen, [0, 0], method='SLSQP').success"
    done = command(program, "--compare", "-m", "pytest", "-q", "program.py")
    assert done.returncode == 0
    assert solves(done.stderr) == {4: (1, 1)}


@pytest.mark.parametrize("arguments", [["absent.py"], ["--compare"], ["--fast"]])
def test_a_mistake_gets_one_line(command, arguments):
    done = command("", *arguments)
    assert done.returncode
    assert re.fullmatch(r"hanmethod: .*\n", done.stderr)


def test_help(command):
    assert command("", "--help").stdout.startswith("usage: python -m hanmethod [--compare]")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"success": False}, "failed"),
        ({"violation": 0.1}, "missed a constraint"),
        ({"fun": 2.0}, "claimed success above a lower feasible point"),
    ],
)
def test_both_solvers_are_judged_alike(change, words):
    good = Outcome(True, "status 0", 1.0, 0.0, 10, 0.1)
    bad = good._replace(**change)
    assert f"  han_sqp {words} in 1" in report({"here": [Pair(bad, good)]}, "")
    assert f"  SLSQP {words} in 1" in report({"here": [Pair(good, bad)]}, "")


SOLVE = "def solve(_=None): return round(" + FAINT + ".x[0])  # SLSQP gives 0\n"


@pytest.mark.parametrize("start", ["fork", "spawn", "forkserver"])
def test_child_processes_are_swapped_and_reported(command, start):
    program = SOLVE + textwrap.dedent(f"""
        from concurrent.futures import ProcessPoolExecutor
        from multiprocessing import get_context
        if __name__ == "__main__":
            pool = ProcessPoolExecutor(1, get_context({start!r}))
            for _ in range(2):  # these are still waiting when the script ends
                pool.submit(solve).add_done_callback(lambda job: print(job.result()))""")
    assert command(program, "program.py").stdout.split() == ["3", "3"]
    assert solves(command(program, "--compare", "program.py").stderr) == {3: (2, 0)}


def test_the_program_ends_as_under_python(command):
    program = SOLVE + textwrap.dedent("""
        import atexit, os, pickle, threading
        class Model: pass
        atexit.register(lambda: print(len(pickle.dumps(Model())) > 0, os.path.isabs(sys.path[0])))
        threading.Thread(target=lambda: threading.main_thread().join() or print(solve())).start()
        print(os.path.isabs(__file__))
        1 / 0""")
    done = command(program, "program.py")
    assert done.stdout.split() == ["True", "3", "True", "True"]
    assert (done.returncode, done.stderr.count('  File "')) == (1, 1)


def test_the_users_sitecustomize_and_flags_hold_and_numpy_waits(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("OWN = 'own'")
    (tmp_path / "program.py").write_text(
        "import sys, sitecustomize as s; print(s.OWN, 'numpy' in sys.modules, sys.flags.optimize)"
    )
    line = [sys.executable, "-Om", "hanmethod", "program.py"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert (
        subprocess.check_output(line, cwd=tmp_path, env=environment).split()
        == b"own False 1".split()
    )


def test_a_child_without_hanmethod_keeps_slsqp(command):
    child = HEAD + "sys.modules['hanmethod'] = None\n" + SOLVE + "print(solve())"
    program = f"import subprocess; subprocess.run([sys.executable, '-c', {child!r}])"
    done = command(program, "program.py")
    assert (done.stdout, done.stderr) == ("0\n", "")


def test_compare_leaves_threads_warnings_and_streams_alone(command):
    program = """
        import contextlib, os, tempfile, threading, warnings, numpy as np
        from scipy.optimize import NonlinearConstraint
        inside, drawn = threading.Event(), threading.Event()
        def fun(x):
            inside.set(), drawn.wait()
            return rosen(x)
        def stop(x):
            raise StopIteration
        solver = threading.Thread(target=lambda: minimize(fun, [0, 0], method="SLSQP"))
        solver.start(), inside.wait()
        first = np.random.rand()
        warnings.warn("the program's own")
        drawn.set(), solver.join()
        print(first != np.random.rand())
        disc = NonlinearConstraint(lambda x: x @ x, 0, 1, keep_feasible=True)
        with tempfile.TemporaryDirectory() as folder, contextlib.suppress(StopIteration):
            os.chdir(folder)  # below, an older SciPy lets the StopIteration through
            minimize(rosen, [0, 0], method="SLSQP", constraints=disc, callback=stop)
        sys.stdout.close()"""
    done = command(program, "--compare", "program.py")
    assert (done.returncode, done.stdout) == (0, "True\n")
    assert "the program's own" in done.stderr and "OptimizeWarning" in done.stderr
    assert len(solves(done.stderr)) == 2 and "SLSQP failed in 1 (status" not in done.stderr


@pytest.mark.parametrize(("unit", "budget"), [(1e-9, 1.0), (1.0, 9e8)])
def test_compare_judges_in_relative_terms(command, unit, budget):
    program = f"""
        minimize(lambda x: -{unit} * (x**0.5) @ [1, 2, 3], [{budget} / 3] * 3, method="SLSQP",
                 bounds=[(0, None)] * 3,
                 constraints=dict(type="eq", fun=lambda x: sum(x) - {budget}))"""
    printed = command(program, "--compare", "program.py").stderr
    assert re.findall(r"^  (\w+) (\w+)", printed, re.MULTILINE) == [("SLSQP", "claimed")]


def test_version(command):
    assert command("", "--version").stdout == f"hanmethod {hanmethod.__version__}\n"
