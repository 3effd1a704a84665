"""`python -m jaxcausal` is the `jaxcausal` command."""

from jaxcausal.cli import main

if __name__ == "__main__":
    main(prog_name="jaxcausal")
