# metrics.csv in the folder of the run. Every other choice of logger writes it too.
name: csv
csv:
  _target_: lightning.pytorch.loggers.CSVLogger
  name: ""
  version: ""
