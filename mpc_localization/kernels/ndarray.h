/* The little of NumPy's C interface that the binding needs. It is the same in NumPy 1 and 2, so
 * one build serves both, and needs no NumPy to be made. The buffer protocol would do too, but it
 * takes longer than many a kernel. */
#pragma once
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernel.h"

/* The start of NumPy's PyArrayObject_fields. */
typedef struct {
  PyObject_HEAD
  void *data;
  int axes;
  extent *shape, *strides;
  PyObject *base, *dtype;
  int flags;
} Array;

enum { C_ORDERED = 0x1, ALIGNED = 0x100, WRITABLE = 0x400 };
enum { ABI_VERSION_SLOT = 0, TYPE_SLOT = 2, NEW_FROM_DESCR_SLOT = 94, NEWEST_ABI = 2 };

static PyTypeObject *array_type;
static PyObject *(*new_from_descr)(PyTypeObject *, PyObject *, int, const extent *, const extent *,
                                   void *, int, PyObject *);

/* Not yet filled. */
static inline Array *new_array(PyObject *dtype, int axes, const extent shape[]) {
  return (Array *)new_from_descr(array_type, Py_NewRef(dtype), axes, shape, NULL, NULL, 0, NULL);
}

/* NumPy must have been imported. */
static bool load_numpy(void) {
  PyObject *modules = PyImport_GetModuleDict();
  PyObject *core = PyDict_GetItemString(modules, "numpy._core._multiarray_umath");
  if (!core) core = PyDict_GetItemString(modules, "numpy.core._multiarray_umath");
  PyObject *capsule = core ? PyObject_GetAttrString(core, "_ARRAY_API") : NULL;
  void **slots = capsule ? PyCapsule_GetPointer(capsule, NULL) : NULL;
  Py_XDECREF(capsule);
  if (!slots || ((unsigned (*)(void))slots[ABI_VERSION_SLOT])() >> 24 > NEWEST_ABI) {
    PyErr_SetString(PyExc_ImportError, "the kernels know the C interface of NumPy 1 and 2 only");
    return false;
  }
  array_type = slots[TYPE_SLOT], new_from_descr = slots[NEW_FROM_DESCR_SLOT];
  return true;
}
