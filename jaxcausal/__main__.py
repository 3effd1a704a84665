"""`python -m jaxcausal` is the `jaxcausal` command."""

from jaxcausal.cli import run

if __name__ == "__main__":
    run()
