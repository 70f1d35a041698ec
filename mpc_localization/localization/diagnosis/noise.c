#include "noise.h"

enum { FACTORS_A_LOGARITHM = 8 }; /* so few densities multiply without underflow */

KERNEL void _profile_cost(extent K, extent N, extent F, const double error_m[K][N],
                          integer absorbed, const double factors[F], NoiseModel model,
                          OUT double costs[K], OUT double sigmas_m[K], SCRATCH double work[N]) {
  for (extent k = 0; k < K; k++) {
    double robust_m = robust_sigma(N, error_m[k], absorbed, model, work);
    for (extent n = 0; n < N; n++) work[n] = faulty_density(error_m[k][n], model);
    for (extent f = 0; f < F; f++) {
      double sigma_m = greater(robust_m * factors[f], model.least_noise_m);
      double cost = -absorbed * log(sigma_m), product = 1;
      for (extent n = 0; n < N; n++) {
        product *= clear_density(error_m[k][n], sigma_m, model) + work[n];
        if (n % FACTORS_A_LOGARITHM == 0 || n == N - 1) cost -= log(product), product = 1;
      }
      if (f == 0 || cost < costs[k]) costs[k] = cost, sigmas_m[k] = sigma_m;
    }
  }
}
