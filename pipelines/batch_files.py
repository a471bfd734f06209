"""Count distinct values in files, on any Beam runner. It takes the options of `beam-f0 count`:

python pipelines/batch_files.py --input=visits/ --column=user --output=counts.jsonl
"""

from beam_f0.cli.main import main
from beam_f0.errors import UsageError
from beam_f0.options.arguments import parse_job
from beam_f0.options.jobs import CountJob


def count(argv: list[str]) -> int:
    job, beam_arguments = parse_job(CountJob, argv, "batch_files.py")
    if not (job.output or job.save) or job.json or job.plot:
        raise UsageError("this pipeline only writes files: give --output or --save, and no --json or --plot")

    # Beam is slow to import and logs as it loads, so it waits until the job is known to make sense.
    from beam_f0.cli.commands.count import run

    return run(job, beam_arguments, prints=False)


if __name__ == "__main__":
    main(count)
