"""``python -m qdp_gym`` is the qdp-gym command."""

from qdp_gym.cli.main import main

if __name__ == "__main__":
    main()
