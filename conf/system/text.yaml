# Your own model, in the language of docs/equations.md. A constant named noise takes that key.
kind: text
text: null       # a file's path, or the equations themselves
parameters: {}   # values for the constants that the text leaves open, such as {k: 0.5}
start: null      # by default the text's own x(0)
dt: null         # 0.01, unless the text takes Euler steps
steps: 10000
