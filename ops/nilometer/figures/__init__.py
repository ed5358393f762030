"""The pictures of forecasts and scores, for the bulletin and the command line.

A `Panel` draws on axes that it is given, and carries its title and key as text, so that a page can set those in
its own type. `palette` and `coasts` do without Matplotlib.
"""
