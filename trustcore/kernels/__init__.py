"""Compiled inner loops. Private: names and signatures change freely."""
