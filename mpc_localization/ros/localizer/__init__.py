"""The localizer node: inputs, the filter, and outputs, in the shape that Nav2 expects of AMCL."""
