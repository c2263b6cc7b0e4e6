"""The version of tankloop."""

VERSION = "0.1.0"
