"""Compare rbfsearch with its peers by the evaluations they need. Finished runs are reused."""

import argparse
import math
import time

from benchmarks import pages, pictures, scores
from benchmarks.runs import Ledger
from benchmarks.solvers import SOLVERS
from benchmarks.suites import QUICK, SUITES

OURS = "rbfsearch"
PEERS = ("RBFOpt", "GPSampler", "TPE", "random")
HEADLINE = ("tuning", "bbob-5", "paper-small")
PROFILED = "paper-small"
CLEAR_LEAD = 100 / 12  # half of one of a problem's six targets, in points


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    solvers = {"nargs": "*", "choices": SOLVERS, "metavar": "SOLVER"}
    parser.add_argument("--quick", action="store_true", help="a small sample, in a few minutes")
    parser.add_argument("--suites", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--solvers", **solvers, help=f"run only these, of {', '.join(SOLVERS)}")
    parser.add_argument("--redo", **solvers, default=[], help="run only these, afresh")
    parser.add_argument("--seeds", type=int, help="instead of each suite's own number of seeds")
    parser.add_argument("--minutes", type=float, default=math.inf, help="pause after this long")
    pages.add_publish_option(parser)
    return parser.parse_args()


def run_missing(suites, arguments):
    """Make the runs that the arguments ask for; return False if time ran out."""
    deadline = time.monotonic() + 60 * arguments.minutes
    for name in suites:
        for solver in arguments.redo:
            Ledger(name, solver).clear()
    chosen = (arguments.redo or None) if arguments.solvers is None else arguments.solvers
    for name, suite in suites.items():
        for solver in suite.seeds if chosen is None else chosen:
            seeds = arguments.seeds or suite.seeds.get(solver, 0)
            if not Ledger(name, solver).fill(SOLVERS[solver], suite.load(), seeds, deadline):
                return False
    return True


def recorded(name, suite):
    """The runs of each solver that has been through the whole suite."""
    solvers = {solver: Ledger(name, solver).read() for solver in SOLVERS}
    return {solver: runs for solver, runs in solvers.items() if scores.covers(runs, suite.load())}


def score_table(results):
    rows = []
    for suite, solvers in results:
        problems = suite.load()
        title = f"{suite.title} ({len(problems)})"
        reached = {
            solver: scores.reached(problems, runs, suite.tolerances).mean(axis=0).round(1)
            for solver, runs in solvers.items()
        }
        leads = [max(column) for column in zip(*reached.values(), strict=True)]
        for solver, runs in solvers.items():
            cells = [
                f"**{score}**" if score == lead else score
                for score, lead in zip(reached[solver], leads, strict=True)
            ]
            rows.append([title, solver, len(runs) // len(problems), *cells])
            title = ""
    header = ["Suite (problems)", "Solver", "Seeds", "At 20%", "At 50%", "At 100%"]
    return scores.markdown(header, rows)


def headline_table(results):
    def cell(suite, runs):
        if runs is None:
            return "not run"
        reached = scores.reached(suite.load(), runs, suite.tolerances).mean(axis=0)
        return " / ".join(f"{score:.0f}" for score in reached)

    rows = [
        [solver, *(cell(suite, solvers.get(solver)) for suite, solvers in results)]
        for solver in (OURS, *PEERS)
    ]
    return scores.markdown(["", *(suite.title for suite, _ in results)], rows)


def loss_table(results):
    """Problem by problem, rbfsearch against whichever peer ends best on it."""
    rows = []
    for suite, solvers in results:
        problems = suite.load()
        final = {
            solver: scores.reached(problems, runs, suite.tolerances)[:, -1]
            for solver, runs in solvers.items()
        }
        peers = [peer for peer in PEERS if peer in final]
        if OURS not in final or not peers:
            continue
        ahead, lost = 0, []
        for index, problem in enumerate(problems):
            best, peer = max((final[peer][index], peer) for peer in peers)
            ahead += final[OURS][index] > best + CLEAR_LEAD
            if best > final[OURS][index] + CLEAR_LEAD:
                lost.append(f"`{problem.name}` ({peer})")
        level = len(problems) - ahead - len(lost)
        rows.append([suite.title, ahead, level, len(lost), ", ".join(lost)])
    return scores.markdown(["Suite", "Ahead", "Level", "Behind", "Behind on (to)"], rows)


def report(suites, publish):
    results = {name: (suite, recorded(name, suite)) for name, suite in suites.items()}
    results = {
        name: (suite, solvers)
        for name, (suite, solvers) in results.items()
        if (OURS in solvers if publish else solvers)
    }
    pages.show_table("scores", score_table(results.values()), publish)
    pages.show_table("losses", loss_table(results.values()), publish)
    if shown := [results[name] for name in (*HEADLINE, *QUICK) if name in results]:
        pages.show_table("headline", headline_table(shown), publish, pages.ROOT / "README.md")
        pages.show_picture("progress", pictures.progress(shown), publish)
    if PROFILED in results:
        suite, solvers = results[PROFILED]
        pages.show_picture("profiles", pictures.profiles(suite.load(), solvers), publish)


def main():
    arguments = parse_arguments()
    suites = QUICK if arguments.quick else {name: SUITES[name] for name in arguments.suites}
    if not run_missing(suites, arguments):
        raise SystemExit(
            "Paused. To carry on, run it again, with --solvers in place of any --redo."
        )
    # The manual shows every suite that rbfsearch has been through, whichever ran just now.
    report(SUITES if arguments.publish else suites, arguments.publish)


if __name__ == "__main__":
    main()
