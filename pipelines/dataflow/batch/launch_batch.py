"""The batch job as a Flex Template. It takes the parameters in metadata.json, each as --name=value."""

from beam_f0.cli.main import main
from beam_f0.options.jobs import CountJob
from beam_f0.options.parameters import parse_parameters


def count(argv: list[str]) -> int:
    job, beam_arguments = parse_parameters(CountJob, argv)

    # Beam logs as it loads, so it waits until `main` has silenced that.
    from beam_f0.cli.commands.count import run

    return run(job, beam_arguments)


if __name__ == "__main__":
    main(count)
