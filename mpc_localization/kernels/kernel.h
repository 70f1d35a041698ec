/* What a kernel is written with. Its prototype says how Python calls it, by position:
 *
 *   KERNEL double scale(extent n, double factor, const double x[n][2], OUT double y[n][2])
 *
 * is `value, y = scale(factor, x)`.
 *
 *   extent n               not passed: read from the arrays, all of whose shapes are checked
 *   const double x[n]      an input, converted if its type or layout differs
 *   double x[n]            changed in place, so it must be a C-ordered array of that type
 *   OPTIONAL ... x[n]      NULL where Python passes None
 *   OUT double x[n]        not passed: made of zeros, and returned after the function's value
 *   SCRATCH double x[n]    not passed: zeros to work in, where the stack might be too small
 *   Model model            a typedef'd struct of scalars, read from an object's attributes
 *   FROM(a.b) ... x        Python passes `a`, at the place of its first mention, and x is `a.b.x`
 *   RENAMED(a.b.y) ... x   the same, where x is `a.b.y`
 *
 * Scalars are double, integer, bool and complex128; arrays may also be float and complex64.
 */
#pragma once
#include <complex.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef ptrdiff_t extent;
typedef int64_t integer;
typedef double complex complex128;
typedef float complex complex64;

#define KERNEL static
#define FROM(object)
#define RENAMED(attribute)
#define OPTIONAL
#define OUT
#define SCRATCH

/* A second copy of a function for processors with AVX2, chosen when the module loads. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define VECTORISED __attribute__((target_clones("avx2", "default"), flatten))
#else
#define VECTORISED
#endif

static inline double square(double x) { return x * x; }
static inline double lesser(double a, double b) { return b < a ? b : a; }
static inline double greater(double a, double b) { return b > a ? b : a; }
static inline double clip(double x, double low, double high) {
  return lesser(greater(x, low), high);
}
