"""The space of networks, their fitness, and the strategies that explore it."""
