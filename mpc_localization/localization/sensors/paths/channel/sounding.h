/* The quantities of sounding.py. */
#pragma once

enum { LENGTH, AOA_AZ, AOA_EL, AOD_AZ, AOD_EL };
