"""Every job, wired once. The commands, the window and scripts all call this.

`rigctl` offers the public names. The rest serve the front ends, and a name that is imported as
itself is a type or a list that they need in order to call these functions or to show the results.
Nothing is imported here, so that `rigctl off` loads none of the analysis.
"""
