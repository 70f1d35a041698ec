"""What is learnt of the radio channel, without which no path can be weighed."""
