"""The share of `assess` that status, the forecast and recovery take, in CPU time.

    python tests/benchmarks/outlook.py [SOURCE]

It runs twice. The first run samples, unless the fit is in the cache, and the second never does.
"""

import sys
import time
from tempfile import TemporaryDirectory

from bayescoho.report import details as page
from bayescoho.report.sections import outlook
from bayescoho.workflows import assess as workflow

spent = []


def timed(function):
    def wrapper(*arguments):
        start = time.process_time()
        result = function(*arguments)
        spent.append(time.process_time() - start)
        return result

    return wrapper


def main(source="soncc"):
    workflow.outlook_tables = timed(workflow.outlook_tables)
    workflow.kept_record = timed(workflow.kept_record)
    title = next(title for title, parts in page._SECTIONS.items() if parts is outlook.parts)
    page._SECTIONS[title] = timed(lambda *arguments: list(outlook.parts(*arguments)))
    for run in ("first", "second"):
        spent.clear()
        start = time.process_time()
        with TemporaryDirectory() as folder:
            workflow.assess(source, out=folder)
        rest = time.process_time() - start - sum(spent)
        print(f"{run} run: {sum(spent):.2f} s on top of {rest:.1f} s, or {sum(spent) / rest:.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
