equations:
  x: -k * x + w
parameters:
  k: 2
  w: {amplitude: "${noise}", law: two_peaked}
start: [3]
steps: 2000
