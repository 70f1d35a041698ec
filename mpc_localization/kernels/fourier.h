/* Stockham's fast Fourier transform, for sizes that are 4 times a product of small primes. */
#pragma once
#include "arena.h"

typedef struct {
  double *re, *im;
} Signal;

typedef struct {
  extent size;
  const double *cos, *sin; /* of -2 pi n / size */
} Fourier;

static inline Signal take_signal(Arena *arena, extent size) {
  double *re = take(arena, size);
  return (Signal){re, take(arena, size)};
}

static inline Signal swapped(Signal x) { return (Signal){x.im, x.re}; }

static inline void put_turned(Signal y, extent place, double re, double im, double c, double s) {
  y.re[place] = re * c - im * s, y.im[place] = re * s + im * c;
}

static inline void butterfly(Signal x, extent from, extent quarter, Signal y, extent to,
                             extent stride, double c, double s) {
  extent a = from, b = a + quarter, d = b + quarter, e = d + quarter;
  double sum_re = x.re[a] + x.re[d], sum_im = x.im[a] + x.im[d];
  double gap_re = x.re[a] - x.re[d], gap_im = x.im[a] - x.im[d];
  double odd_sum_re = x.re[b] + x.re[e], odd_sum_im = x.im[b] + x.im[e];
  double odd_gap_re = x.re[b] - x.re[e], odd_gap_im = x.im[b] - x.im[e];
  double c2 = c * c - s * s, s2 = 2 * c * s, c3 = c * c2 - s * s2, s3 = c * s2 + s * c2;
  y.re[to] = sum_re + odd_sum_re, y.im[to] = sum_im + odd_sum_im;
  put_turned(y, to + stride, gap_re + odd_gap_im, gap_im - odd_gap_re, c, s);
  put_turned(y, to + 2 * stride, sum_re - odd_sum_re, sum_im - odd_sum_im, c2, s2);
  put_turned(y, to + 3 * stride, gap_re - odd_gap_im, gap_im + odd_gap_re, c3, s3);
}

static inline void pass_of_four(const Fourier *fourier, Signal x, Signal y, extent stride) {
  extent quarter = fourier->size / 4;
  if (stride == 1) {
#pragma omp simd
    for (extent p = 0; p < quarter; p++)
      butterfly(x, p, quarter, y, 4 * p, 1, fourier->cos[p], fourier->sin[p]);
    return;
  }
  for (extent p = 0; p < quarter; p += stride) {
    double c = fourier->cos[p], s = fourier->sin[p];
#pragma omp simd
    for (extent q = 0; q < (stride & -LANES); q++)
      butterfly(x, p + q, quarter, y, 4 * p + q, stride, c, s);
  }
}

static inline void put_turned_lanes(const Fourier *fourier, Signal y, extent place, const lanes *re,
                                    const lanes *im, extent turn) {
  AT(y.re, place) = *re * fourier->cos[turn] - *im * fourier->sin[turn];
  AT(y.im, place) = *re * fourier->sin[turn] + *im * fourier->cos[turn];
}

/* The outputs k and radix - k share their sums of cosines and of sines. */
static inline void pass_of_any(const Fourier *fourier, Signal x, Signal y, extent stride,
                               extent radix) {
  extent size = fourier->size, part = size / radix;
  for (extent p = 0; p < part; p += stride)
    for (extent k = 0; 2 * k <= radix; k++)
      for (extent q = 0; q < stride; q += LANES) {
        lanes even_re = AT(x.re, p + q), even_im = AT(x.im, p + q), odd_re = {0}, odd_im = {0};
        for (extent j = 1, turn = k * part; j < radix; j++) {
          double c = fourier->cos[turn], s = fourier->sin[turn];
          extent from = p + q + j * part;
          even_re += AT(x.re, from) * c, even_im += AT(x.im, from) * c;
          odd_re -= AT(x.im, from) * s, odd_im += AT(x.re, from) * s;
          turn += k * part, turn -= turn < size ? 0 : size;
        }
        lanes re = even_re + odd_re, im = even_im + odd_im;
        put_turned_lanes(fourier, y, radix * p + k * stride + q, &re, &im, k * p);
        if (k == 0 || 2 * k == radix) continue;
        re = even_re - odd_re, im = even_im - odd_im;
        extent mirrored = radix - k;
        put_turned_lanes(fourier, y, radix * p + mirrored * stride + q, &re, &im, mirrored * p);
      }
}

/* Transforms x. The passes go to and fro, so the two signals may change places. */
FUSED static void transform(const Fourier *fourier, Signal *x, Signal *spare) {
  for (extent stride = 1, radix; stride < fourier->size; stride *= radix) {
    extent left = fourier->size / stride;
    for (radix = left % 4 ? 2 : 4; left % radix;) radix++;
    if (radix == 4) pass_of_four(fourier, *x, *spare, stride);
    else if (radix == 5) pass_of_any(fourier, *x, *spare, stride, 5); /* common, so unrolled */
    else pass_of_any(fourier, *x, *spare, stride, radix);
    Signal done = *spare;
    *spare = *x, *x = done;
  }
}

/* Transforms the first `count` values of x, with zeros after them. */
static inline void transform_first(const Fourier *fourier, extent count, Signal *x, Signal *spare) {
  clear(x->re + count, fourier->size - count), clear(x->im + count, fourier->size - count);
  transform(fourier, x, spare);
}

/* y becomes the signal whose spectrum is `spectrum` times one of the filters of fourier.py. */
static inline void filter_back(const Fourier *fourier, Signal spectrum, const double *filter,
                               Signal *y, Signal *spare) {
  extent size = fourier->size;
  Signal product = swapped(*y); /* with the parts swapped, the transform is its own inverse */
#pragma omp simd
  for (extent n = 0; n < size; n++)
    put_turned(swapped(product), n, spectrum.re[n], spectrum.im[n], filter[n], filter[size + n]);
  transform(fourier, &product, spare);
  *y = swapped(product);
}

/* A Transform of fourier.py, of the first `count` values of x. By Bluestein's method it is a
 * convolution between two chirps, and so takes any count. */
static inline void transform_any(const Fourier *fourier, extent count, const double *chirps,
                                const double *filter, Signal *x, Signal *spare) {
  const double *before = chirps, *after = chirps + 2 * count;
  for (extent n = 0; n < count; n++)
    put_turned(*x, n, x->re[n], x->im[n], before[n], before[count + n]);
  transform_first(fourier, count, x, spare);
  filter_back(fourier, *x, filter, x, spare);
  for (extent n = 0; n < count; n++)
    put_turned(*x, n, x->re[n], x->im[n], after[n], after[count + n]);
}
