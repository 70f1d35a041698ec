/* Takes a kernel's arguments from Python and returns its results, for the code of binding.py.
 * Arrays come through the buffer protocol, so one build serves every version of NumPy.
 * After an error each step does nothing, and bind_end raises it. */
#pragma once
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernel.h"

enum { UNKNOWN = -1, MOST_ARRAYS = 96, MOST_ATTRIBUTES = 256 };

typedef struct {
  const char *dtype_name, *format, *other_format;
  Py_ssize_t size;
  PyObject *dtype;
} Element;

static Element element_double = {"float64", "d", "d", 8}, element_float = {"float32", "f", "f", 4},
               element_complex128 = {"complex128", "Zd", "Zd", 16},
               element_complex64 = {"complex64", "Zf", "Zf", 8},
               element_integer = {"int64", "l", "q", 8}, element_bool = {"bool", "?", "?", 1};
static PyObject *numpy_zeros, *numpy_ascontiguousarray;

typedef struct {
  const char *kernel;
  int views, outputs, scratches, attributes;
  Py_buffer view[MOST_ARRAYS];
  PyObject *value, *output[MOST_ARRAYS], *attribute[MOST_ATTRIBUTES];
  void *scratch[MOST_ARRAYS];
} Call;

static inline bool bind_begin(Call *call, const char *kernel, Py_ssize_t given, Py_ssize_t wanted) {
  call->kernel = kernel;
  call->views = call->outputs = call->scratches = call->attributes = 0;
  call->value = NULL;
  if (given != wanted)
    PyErr_Format(PyExc_TypeError, "%s takes %zd arguments, not %zd", kernel, wanted, given);
  return given == wanted;
}

static inline bool bind_view(Call *call, PyObject *array, const Element *element, bool in_place) {
  Py_buffer *view = &call->view[call->views];
  int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (in_place ? PyBUF_WRITABLE : 0);
  if (PyObject_GetBuffer(array, view, flags) < 0) {
    PyErr_Clear();
    return false;
  }
  if (view->itemsize != element->size ||
      (strcmp(view->format, element->format) && strcmp(view->format, element->other_format))) {
    PyBuffer_Release(view);
    return false;
  }
  call->views++;
  return true;
}

static Py_buffer *bind_array(Call *call, PyObject *array, const char *name, const Element *element,
                             int axes, bool in_place, bool optional) {
  if (PyErr_Occurred() || (optional && array == Py_None)) return NULL;
  bool taken = bind_view(call, array, element, in_place);
  if (!taken && !in_place && array != Py_None) {
    PyObject *copy =
        PyObject_CallFunctionObjArgs(numpy_ascontiguousarray, array, element->dtype, NULL);
    if (!copy) return NULL;
    taken = bind_view(call, copy, element, false);
    Py_DECREF(copy); /* the view keeps it alive */
  }
  if (taken && call->view[call->views - 1].ndim == axes) return &call->view[call->views - 1];
  PyErr_Format(PyExc_ValueError, "%s: %s must be a%s array of %s with %d axes", call->kernel, name,
               in_place ? " writable, C-ordered" : "n", element->dtype_name, axes);
  return NULL;
}

static void bind_check(Call *call, Py_buffer *view, const char *name, int axes, extent shape[]) {
  for (int axis = 0; view && axis < axes && !PyErr_Occurred(); axis++)
    if (view->shape[axis] != shape[axis])
      PyErr_Format(PyExc_ValueError, "%s: axis %d of %s has length %zd, not %zd", call->kernel,
                   axis, name, view->shape[axis], (Py_ssize_t)shape[axis]);
}

static inline void *bind_output(Call *call, const Element *element, int axes, extent shape[]) {
  PyObject *lengths = PyErr_Occurred() ? NULL : PyTuple_New(axes);
  if (!lengths) return NULL;
  for (int axis = 0; axis < axes; axis++)
    PyTuple_SET_ITEM(lengths, axis, PyLong_FromSsize_t(shape[axis]));
  PyObject *array = PyObject_CallFunctionObjArgs(numpy_zeros, lengths, element->dtype, NULL);
  Py_DECREF(lengths);
  if (!array) return NULL;
  call->output[call->outputs++] = array;
  if (PyObject_GetBuffer(array, &call->view[call->views], PyBUF_WRITABLE) < 0) return NULL;
  return call->view[call->views++].buf;
}

static inline void *bind_scratch(Call *call, const Element *element, int axes, extent shape[]) {
  if (PyErr_Occurred()) return NULL;
  size_t count = 1;
  for (int axis = 0; axis < axes; axis++)
    if (__builtin_mul_overflow(count, shape[axis], &count)) return PyErr_NoMemory();
  void *memory = PyMem_Calloc(count, element->size);
  return memory ? (call->scratch[call->scratches++] = memory) : PyErr_NoMemory();
}

/* Nothing gives None, one result comes bare, and several come as a tuple. */
static PyObject *bind_end(Call *call) {
  while (call->views) PyBuffer_Release(&call->view[--call->views]);
  while (call->scratches) PyMem_Free(call->scratch[--call->scratches]);
  for (int held = 0; held < call->attributes; held++) Py_DECREF(call->attribute[held]);
  int first = call->value != NULL, count = first + call->outputs;
  if (!PyErr_Occurred() && count < 2)
    return first ? call->value : count ? call->output[0] : Py_NewRef(Py_None);
  PyObject *results = PyErr_Occurred() ? NULL : PyTuple_New(count);
  for (int place = 0; place < count; place++) {
    PyObject *result = place < first ? call->value : call->output[place - first];
    if (results) PyTuple_SET_ITEM(results, place, result);
    else Py_DECREF(result);
  }
  return results;
}

static inline double bind_to_double(PyObject *x) {
  return PyErr_Occurred() ? 0 : PyFloat_AsDouble(x);
}
static inline integer bind_to_integer(PyObject *x) {
  return PyErr_Occurred() ? 0 : PyLong_AsLongLong(x);
}
static inline bool bind_to_bool(PyObject *x) { return !PyErr_Occurred() && PyObject_IsTrue(x) > 0; }
static inline complex128 bind_to_complex128(PyObject *x) {
  Py_complex value = PyErr_Occurred() ? (Py_complex){0, 0} : PyComplex_AsCComplex(x);
  return value.real + I * value.imag;
}
#define bind_from_double PyFloat_FromDouble
#define bind_from_integer PyLong_FromLongLong
#define bind_from_bool PyBool_FromLong
static inline PyObject *bind_from_complex128(complex128 x) {
  return PyComplex_FromDoubles(creal(x), cimag(x));
}

/* The call holds the attribute until it ends. */
static inline PyObject *bind_attribute(Call *call, PyObject *object, PyObject **key,
                                       const char *name) {
  if (PyErr_Occurred() || (!*key && !(*key = PyUnicode_InternFromString(name)))) return NULL;
  PyObject *attribute = PyObject_GetAttr(object, *key);
  if (attribute) call->attribute[call->attributes++] = attribute;
  return attribute;
}
#define ATTRIBUTE(object, name)                   \
  ({                                              \
    static PyObject *key_;                        \
    bind_attribute(&call_, object, &key_, #name); \
  })

static PyObject *bind_module(PyModuleDef *definition, unsigned long digest) {
  PyObject *numpy = PyImport_ImportModule("numpy");
  if (!numpy) return NULL;
  Element *elements[] = {&element_double,    &element_float,   &element_complex128,
                         &element_complex64, &element_integer, &element_bool, NULL};
  for (Element **element = elements; *element && !PyErr_Occurred(); element++)
    (*element)->dtype = PyObject_CallMethod(numpy, "dtype", "s", (*element)->dtype_name);
  if (!PyErr_Occurred() && (numpy_zeros = PyObject_GetAttrString(numpy, "zeros")))
    numpy_ascontiguousarray = PyObject_GetAttrString(numpy, "ascontiguousarray");
  Py_DECREF(numpy);
  PyObject *module = PyErr_Occurred() ? NULL : PyModule_Create(definition);
  if (module && PyModule_AddObject(module, "digest", PyLong_FromUnsignedLong(digest)) < 0)
    Py_CLEAR(module);
  return module;
}

#define WRAPPER(kernel) \
  static PyObject *wrap_##kernel(PyObject *module_, PyObject *const *arguments_, Py_ssize_t count_)
#define METHOD(kernel) {#kernel, (PyCFunction)(void (*)(void))wrap_##kernel, METH_FASTCALL, NULL}
#define MODULE(name, digest)                                                         \
  static PyModuleDef definition = {PyModuleDef_HEAD_INIT, #name, NULL, -1, methods}; \
  PyMODINIT_FUNC PyInit_##name(void) { return bind_module(&definition, digest); }
