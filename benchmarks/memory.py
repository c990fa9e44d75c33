"""How time and memory grow with a recording's length, and a fit's memory with its frames and sequence length."""

import numpy as np
from common import do, in_a_new_process, note, run_rows, write_study


def measured(study, rule, most, warm_up):
    """Of the first unfinished tasks, beyond what the same work on a tiny study has already loaded."""
    return in_a_new_process(
        f"do({warm_up!r}, {rule!r}, most={most})\nbefore = memory_mb()\n"
        f"seconds, _ = timed(lambda: do({study!r}, {rule!r}, most={most}), 1)\n"
        "print(json.dumps([seconds, memory_mb() - before, before]))"
    )


def simulated(name, montage, seconds):
    source = {"kind": "simulated", "participants": 2, "blocks": 1, "seconds": seconds, "montage": montage}
    study = write_study(name, recordings=source, methods=["group_all"], preprocessing={"line_frequency": 50})
    do(study, "simulate")
    return study


def cleaning_memory():
    for cleaning, montage, seconds in (("sparse", None, 150), ("prep", "biosemi32", 30)):
        usual, long = (
            measured(
                simulated(f"{cleaning}{n}", montage, n * seconds),
                "cube",
                2,
                simulated(f"warm{cleaning}{n}", montage, 6),
            )
            for n in (1, 10)
        )
        note(
            f"ten_times_longer_{cleaning}",
            seconds=[round(usual[0], 1), round(long[0], 1)],
            added_mb=[round(usual[1]), round(long[1])],
            peak_mb=[round(sum(usual[1:])), round(sum(long[1:]))],
        )


def imported(name, frames, length):
    rows = ["participant\tfile\tlabel\tonset\tduration"]
    for person in range(5):
        np.save(f"{frames}_{person}.npy", np.random.default_rng(person).random((frames, 64, 53), dtype=np.float32))
        rows += [
            f"{person}\t{frames}_{person}.npy\t{label}\t{n * frames // 2}\t{frames // 2}"
            for n, label in enumerate(("low", "high"))
        ]
    with open(f"{name}.tsv", "w") as sheet:  # noqa: PTH123
        sheet.write("\n".join(rows))
    settings = {
        "features": ["imported"],
        "methods": ["group_all"],
        "training": {"epochs": 1, "resample": min(1, 200 / frames)},
    }
    do(study := write_study(name, recordings=f"{name}.tsv", sequence_lengths=[length], **settings), "cube")
    return study


def fit_memory():
    for length in (5, 30):
        _, added, framework = measured(
            imported(f"fit{length}", 2400, length), "fit", 1, imported(f"warm{length}", 160, length)
        )
        frames_mb = 4 * 2400 * 3393 * 4 / 2**20
        note(
            f"fit_memory_{length}",
            framework_and_model_mb=framework,
            frames_mb=frames_mb,
            added_over_frames=added / frames_mb,
        )


run_rows(cleaning_memory, fit_memory)
