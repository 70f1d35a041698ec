/* The terms of levels.py. */
#pragma once

enum { COMMON, WALL, LEVEL, PATTERN };
