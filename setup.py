"""Hand the description and the dependencies in settings.ini to setuptools."""

from configparser import ConfigParser, ExtendedInterpolation
from pathlib import Path

from setuptools import setup

settings = ConfigParser(interpolation=ExtendedInterpolation())
settings.read_string(Path(__file__).with_name("settings.ini").read_text(encoding="utf-8"))


def lines(value):
    return [line for line in value.splitlines() if line]


setup(
    description=settings["project"]["description"],
    install_requires=lines(settings["project"]["requirements"]),
    extras_require={name: lines(value) for name, value in settings["extras"].items()},
)
