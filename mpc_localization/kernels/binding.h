/* Takes a kernel's arguments from Python and returns its results, for the code of binding.py.
 * After an error each step does nothing, and bind_end raises it. */
#pragma once
#include "ndarray.h"

enum { UNKNOWN = -1, MOST_ARRAYS = 96, MOST_HELD = 256 };

typedef struct {
  const char *dtype_name;
  size_t size;
  PyObject *dtype;
} Element;

static Element element_double = {"float64", 8}, element_float = {"float32", 4},
               element_complex128 = {"complex128", 16}, element_complex64 = {"complex64", 8},
               element_integer = {"int64", 8}, element_bool = {"bool", 1};
static PyObject *numpy_array;

typedef struct {
  const char *kernel;
  bool has_failed;
  int outputs, scratches, holds;
  PyObject *value, *output[MOST_ARRAYS], *held[MOST_HELD];
  void *scratch[MOST_ARRAYS];
} Call;

static inline bool bind_begin(Call *call, const char *kernel, Py_ssize_t given, Py_ssize_t wanted) {
  call->kernel = kernel, call->has_failed = false, call->value = NULL;
  call->outputs = call->scratches = call->holds = 0;
  if (given != wanted)
    PyErr_Format(PyExc_TypeError, "%s takes %zd arguments, not %zd", kernel, wanted, given);
  return given == wanted;
}

/* Once the exception is set. */
static inline void *bind_fail(Call *call) {
  call->has_failed = true;
  return NULL;
}

/* Takes a new reference, or NULL for an error, and keeps it until the call ends. */
static inline PyObject *bind_hold(Call *call, PyObject *object) {
  return object ? (call->held[call->holds++] = object) : bind_fail(call);
}

static inline bool bind_suits(PyObject *object, const Element *element, bool in_place) {
  Array *array = (Array *)object;
  int flags = C_ORDERED | ALIGNED | (in_place ? WRITABLE : 0);
  if (!PyObject_TypeCheck(object, array_type) || (array->flags & flags) != flags) return false;
  return array->dtype == element->dtype ||
         PyObject_RichCompareBool(array->dtype, element->dtype, Py_EQ) > 0;
}

static PyObject *bind_convert(Call *call, PyObject *object, const Element *element) {
  PyObject *arguments = PyTuple_Pack(2, object, element->dtype);
  PyObject *options = arguments ? Py_BuildValue("{s:s,s:i}", "order", "C", "ndmin", 1) : NULL;
  PyObject *copy = options ? PyObject_Call(numpy_array, arguments, options) : NULL;
  Py_XDECREF(arguments);
  Py_XDECREF(options);
  return bind_hold(call, copy);
}

static Array *bind_array(Call *call, PyObject *object, const char *name, const Element *element,
                         int axes, bool in_place, bool optional) {
  if (call->has_failed || (optional && object == Py_None)) return NULL;
  bool suits = bind_suits(object, element, in_place);
  if (!suits && !in_place && object != Py_None) {
    if (!(object = bind_convert(call, object, element))) return NULL;
    suits = bind_suits(object, element, false);
  }
  if (suits && ((Array *)object)->axes == axes) return (Array *)object;
  PyErr_Format(PyExc_ValueError, "%s: %s must be a%s array of %s with %d axes", call->kernel, name,
               in_place ? " writable, C-ordered" : "n", element->dtype_name, axes);
  return bind_fail(call);
}

static void bind_check(Call *call, Array *array, const char *name, int axes, extent shape[]) {
  for (int axis = 0; array && axis < axes && !call->has_failed; axis++)
    if (array->shape[axis] != shape[axis]) {
      PyErr_Format(PyExc_ValueError, "%s: axis %d of %s has length %zd, not %zd", call->kernel,
                   axis, name, array->shape[axis], shape[axis]);
      bind_fail(call);
    }
}

static inline void *bind_output(Call *call, const Element *element, int axes, extent shape[]) {
  Array *array = call->has_failed ? NULL : new_array(element->dtype, axes, shape);
  if (!array) return bind_fail(call);
  call->output[call->outputs++] = (PyObject *)array;
  size_t size = element->size;
  for (int axis = 0; axis < axes; axis++) size *= shape[axis];
  return memset(array->data, 0, size);
}

static inline void *bind_scratch(Call *call, const Element *element, int axes, extent shape[]) {
  if (call->has_failed) return NULL;
  size_t count = 1;
  bool is_too_large = false;
  for (int axis = 0; axis < axes; axis++)
    is_too_large |= __builtin_mul_overflow(count, shape[axis], &count);
  void *memory = is_too_large ? NULL : PyMem_Calloc(count, element->size);
  if (memory) return call->scratch[call->scratches++] = memory;
  PyErr_NoMemory();
  return bind_fail(call);
}

/* Nothing gives None, one result comes bare, and several come as a tuple. */
static PyObject *bind_end(Call *call) {
  while (call->scratches) PyMem_Free(call->scratch[--call->scratches]);
  for (int place = 0; place < call->holds; place++) Py_DECREF(call->held[place]);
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

/* Python's conversions give -1 for an error. */
static inline void bind_note(Call *call, double value) {
  if (value == -1 && PyErr_Occurred()) bind_fail(call);
}
static inline double bind_to_double(Call *call, PyObject *x) {
  double value = call->has_failed ? 0 : PyFloat_AsDouble(x);
  return bind_note(call, value), value;
}
static inline integer bind_to_integer(Call *call, PyObject *x) {
  integer value = call->has_failed ? 0 : PyLong_AsLongLong(x);
  return bind_note(call, value), value;
}
static inline bool bind_to_bool(Call *call, PyObject *x) {
  int value = call->has_failed ? 0 : PyObject_IsTrue(x);
  return bind_note(call, value), value > 0;
}
static inline complex128 bind_to_complex128(Call *call, PyObject *x) {
  Py_complex value = call->has_failed ? (Py_complex){0, 0} : PyComplex_AsCComplex(x);
  return bind_note(call, value.real), value.real + I * value.imag;
}
#define bind_from_double PyFloat_FromDouble
#define bind_from_integer PyLong_FromLongLong
#define bind_from_bool PyBool_FromLong
static inline PyObject *bind_from_complex128(complex128 x) {
  return PyComplex_FromDoubles(creal(x), cimag(x));
}

static inline PyObject *bind_attribute(Call *call, PyObject *object, PyObject **key,
                                       const char *name) {
  if (call->has_failed || (!*key && !(*key = PyUnicode_InternFromString(name))))
    return bind_fail(call);
  return bind_hold(call, PyObject_GetAttr(object, *key));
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
  if (!PyErr_Occurred() && load_numpy()) numpy_array = PyObject_GetAttrString(numpy, "array");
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
