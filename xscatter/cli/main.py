"""The ``xscatter`` program: exit status 0 when the analysis ran, 2 for bad input, 130 for Ctrl-C."""

from __future__ import annotations

import io
import os
import shlex
import sys
from collections.abc import Sequence

from xscatter.cli import process, terminal
from xscatter.cli.parser import build_parser
from xscatter.errors import InputError


def program() -> int:
    """`main`, for a process that does nothing else."""
    process.reuse_memory()
    return process.with_quick_exit(main)


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        options = build_parser().parse_args(arguments or ["--help"])
        options.line = shlex.join(["xscatter", *arguments])
        # The matrices are small, so extra BLAS threads only cost start-up time and contention.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        from xscatter import cores, inputs
        from xscatter.cli import commands

        in_use = 1 if options.command == "trials" else cores.allowed_cores()  # trials have --jobs
        with inputs.one_task(), cores.using_cores(in_use):
            getattr(commands, options.command)(options)
        sys.stdout.flush()
    except InputError as error:
        terminal.complain("error", str(error))
        return 2
    except KeyboardInterrupt:
        terminal.complain("stopped", "no file was left half written.")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        terminal.complain("error", f"{error.filename or 'a file'}: {error.strerror or error}. Check it and try again.")
        return 2
    except MemoryError:
        terminal.complain("error", "out of memory. Use fewer observations at once, a narrower band or wider bins.")
        return 2
    return 0
