"""Write problems/frames.json from the computed fronts. A frame that is there is kept: scores rest on it."""

import json
from pathlib import Path

from mocboa_problems import constrained_dtlz, dascmop, lircmop, mw, wfg

PATH = Path(__file__).parents[2] / "problems" / "frames.json"

if __name__ == "__main__":
    frames = json.loads(PATH.read_text(encoding="utf-8"))
    for suite in (mw, lircmop, dascmop, constrained_dtlz, wfg):
        for problem in suite.PROBLEMS:
            if problem.name not in frames and not problem.known_front:
                frame = problem.frame(problem.objectives)
                ideal, nadir = (
                    [round(value, 6) + 0.0 for value in end] for end in (frame.ideal, frame.nadir)
                )
                frames[problem.name] = [ideal, nadir, round(frame.best_known_hv, 6)]
    lines = (f"{json.dumps(name)}: {json.dumps(frame)}" for name, frame in frames.items())
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
