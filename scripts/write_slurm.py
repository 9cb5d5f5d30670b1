"""Write the example batch scripts in slurm/ from the template that `entrygame submit` uses."""

from pathlib import Path

from entrygame._cluster.script import EXAMPLES

if __name__ == "__main__":
    for name, job in EXAMPLES.items():
        (Path(__file__).resolve().parent.parent / "slurm" / name).write_text(job.script())
