"""Results go to standard output; messages go to standard error."""

import json
import os
import shutil
import sys
from collections.abc import Callable

from jaxrel.errors import EstimationError, JaxrelError
from jaxrel.summary import Result, printable, strict_json


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def show_result(result: Result, as_json: bool) -> None:
    if as_json:
        found = result.to_dict()
        print(json.dumps(found, indent=2, allow_nan=False), flush=True)
        warnings = found.get("warnings", ())
    else:
        summary = result.summary()
        text = summary.text(max(shutil.get_terminal_size((120, 24)).columns, 60), with_warnings=False)
        print(text if "utf" in (sys.stdout.encoding or "utf").lower() else text.replace("\u2500", "-"), flush=True)
        warnings = summary.warnings
    for warning in warnings:
        say(f"Warning: {warning}")


def guarded(action: Callable[[], None], as_json: bool) -> int:
    """The exit status. Every failure ends as a message, unless JAXREL_DEBUG asks for the traceback."""
    try:
        action()
    except JaxrelError as error:
        if isinstance(error, EstimationError) and as_json:
            print(json.dumps(strict_json({"status": error.status, "message": str(error)}), indent=2))
        say(str(error) if isinstance(error, EstimationError) else f"Error: {error}")
        return error.exit_status
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if os.environ.get("JAXREL_DEBUG"):
            raise
        say(
            f"jaxrel itself failed: {type(error).__name__}: {error!s:.500} "
            "(Set JAXREL_DEBUG=1 to see where, and please report it.)"
        )
        return 1
    return 0
