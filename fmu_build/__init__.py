"""Modelica, or a traced controller, in; an FMU out."""
