# A function of yours that returns a hypersindy.systems.System, or samples and their step as (x, t).
# It gets the other keys here, and is offered noise and seed.
_target_: null
