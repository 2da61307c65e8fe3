"""Makes ppe1.csv and ppe2.csv from the files of Bonnet et al. (2025): python tables.py THEIR_FOLDER"""

import csv
import re
import sys
from pathlib import Path

SAMPLES = "D-read_and_analyze_output_data/ParamSamplesForICON/{}sample_Emid_Epen_Edd_Taumf_Pr_R0top-{}.txt"
TABLES = "C-Postprocessing_PaperExample/tables/ALL_PPES_IN_PAPER/table_1979-1981_nrun_{}-{}LHCsampling_fldmean_ANN.ps"
# The paper's name for each parameter, and that in the authors' files.
PARAMETERS = {"entrmid": "Emid", "entrpen": "Epen", "entrdd": "Edd", "cmftau": "Taumf", "pr0": "Pr", "crt": "R0top"}
METRICS = ("rsnt", "rlnt", "clt", "prw")


def global_means(path: Path) -> list[float]:
    """Return the global mean of each of `METRICS`.

    The table is PostScript, and each row is a string: name, least, mean, greatest.
    """
    means = dict(re.findall(r"^\( *(\w+) +\S+ +(\S+)", path.read_text(encoding="latin-1"), re.MULTILINE))
    if missing := [name for name in METRICS if name not in means]:
        sys.exit(f"{path} has no row for {missing[0]}.")
    return [float(means[name]) for name in METRICS]


def write_table(folder: Path, name: str, prefix: str) -> None:
    samples = [(folder / SAMPLES.format(prefix, theirs)).read_text().split() for theirs in PARAMETERS.values()]
    rows: list[list[object]] = [["run", *PARAMETERS, *METRICS, "net_toa"]]
    for run, values in enumerate(zip(*samples, strict=True)):
        means = global_means(folder / TABLES.format(run, prefix))
        rows.append([f"{name}_{run:02}", *values, *means, round(means[0] + means[1], 4)])
    with Path(f"{name}.csv").open("w", newline="") as file:
        csv.writer(file).writerows(rows)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        write_table(Path(sys.argv[1]), "ppe1", "")
        write_table(Path(sys.argv[1]), "ppe2", "2nd")
    except OSError as error:
        sys.exit(f"{error.filename}: {error.strerror}. Give the folder into which you cloned the authors' repository.")
