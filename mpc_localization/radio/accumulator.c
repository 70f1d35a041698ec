#include "fourier.h"

KERNEL void window_spectrum(extent N, extent M, const complex128 taps[N], double zero,
                            FROM(window.transform) const double turns[2][M],
                            FROM(window.transform) const double chirps[2][2][N],
                            FROM(window.transform) const double chirp_filter[2][M],
                            OUT complex128 values[N], SCRATCH double room[4][M]) {
  if (!N || M < N || M % 4) return;
  Signal x = {room[0], room[1]}, spare = {room[2], room[3]};
  for (extent n = 0; n < N; n++) x.re[n] = creal(taps[n]), x.im[n] = cimag(taps[n]);
  transform_any(&(Fourier){M, turns[0], turns[1]}, N, chirps[0][0], chirp_filter[0], &x, &spare);
  double rate = 2 * M_PI * zero / N;
  complex128 turn = cexp(I * (-(N / 2) * rate)), step = cexp(I * rate);
  for (extent n = 0; n < N; n++, turn *= step) values[n] = CMPLX(x.re[n], x.im[n]) * turn;
}
