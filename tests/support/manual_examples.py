"""Running the manual's examples. These functions are called in one process that all pages share."""

import contextlib
import doctest
import runpy

import jax


def compile_quickly():
    """The examples run for far less time than they compile."""
    jax.config.update("jax_disable_most_optimizations", True)


def run_script(path):
    """Run it as `python path` would, and undo the one global setting that a page may change."""
    try:
        with contextlib.chdir(path.parent):
            runpy.run_path(str(path), run_name="__main__")
    finally:
        jax.config.update("jax_enable_x64", False)


def session_failures(imports, session, folder):
    """What doctest has to say against an interactive session; empty if it runs as printed."""
    names, said = {"__name__": "__main__"}, []
    exec(imports, names)
    test = doctest.DocTestParser().get_doctest(session, names, "example", None, 0)
    with contextlib.chdir(folder):
        doctest.DocTestRunner(verbose=False).run(test, out=said.append)
    return "".join(said)
