/* Python's view of the kernel. It is private: callers pass the contiguous arrays of the right
 * types and sizes that floqsparse/liouville/tables.py builds. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernel.h"

static const Kernel *available[3], *active;
static int available_count;

/* The address of an array's data; NULL for None. The caller's arguments keep the array alive. */
static void *data(PyObject *array, Py_ssize_t *bytes)
{
    Py_buffer view;
    if (bytes)
        *bytes = 0;
    if (!array || array == Py_None || PyErr_Occurred()
        || PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS))
        return NULL;
    void *address = view.buf;
    if (bytes)
        *bytes = view.len;
    PyBuffer_Release(&view);
    return address;
}

static void *item(PyObject *tuple, Py_ssize_t index)
{
    return PyErr_Occurred() ? NULL : data(PyTuple_GetItem(tuple, index), NULL);
}

/* (x, received, (starts and couplings of Re K, then of Im K), diagonal_x, (two diagonals)) */
static void read_actions(PyObject *list, Action *actions, Py_ssize_t count)
{
    for (Py_ssize_t i = 0; i < count && !PyErr_Occurred(); i++) {
        PyObject *action = PyList_GET_ITEM(list, i), *k = PyTuple_GetItem(action, 2);
        PyObject *diagonals = PyTuple_GetItem(action, 4);
        actions[i] = (Action){item(action, 0), item(action, 1),
                              {item(k, 0), item(k, 1)}, {item(k, 2), item(k, 3)},
                              item(action, 3), item(diagonals, 0), item(diagonals, 1)};
    }
}

static PyObject *product(PyObject *Py_UNUSED(self), PyObject *args)
{
    PyObject *panels, *mirrors, *links, *layers, *starts, *entries, *action_list, *source_list;
    PyObject *out, *outgoing, *scratch;
    long long band_count, tallest;
    double scale;
    if (!PyArg_ParseTuple(args, "(OLLOOOOO)O!O!dOOO", &panels, &band_count, &tallest, &mirrors,
                          &links, &layers, &starts, &entries, &PyList_Type, &action_list,
                          &PyList_Type, &source_list, &scale, &out, &outgoing, &scratch))
        return NULL;
    Py_ssize_t bytes;
    const Panel *first = data(panels, &bytes);
    Plan plan = {first, bytes / (Py_ssize_t)sizeof(Panel), band_count, tallest,
                 data(mirrors, NULL), data(links, NULL), data(layers, NULL),
                 data(starts, NULL), data(entries, NULL)};
    Py_ssize_t action_count = PyList_GET_SIZE(action_list), parts = PyList_GET_SIZE(source_list);
    Action actions[action_count + 1];
    Source sources[parts + 1];
    read_actions(action_list, actions, action_count);
    for (Py_ssize_t i = 0; i < parts; i++) {
        PyObject *x, *ghosts;
        if (PyErr_Occurred()
            || !PyArg_ParseTuple(PyList_GET_ITEM(source_list, i), "OOd", &x, &ghosts,
                                 &sources[i].weight))
            return NULL;
        sources[i].x = data(x, NULL);
        sources[i].ghosts = data(ghosts, NULL);
    }
    double *to = data(out, NULL), *slots = data(outgoing, NULL), *work = data(scratch, NULL);
    if (PyErr_Occurred())
        return NULL;
    active->product(&plan, actions, (int)action_count, sources, scale, to, slots, work);
    Py_RETURN_NONE;
}

static PyObject *kets(PyObject *Py_UNUSED(self), PyObject *args)
{
    PyObject *action_list, *out;
    long long height;
    double scale;
    if (!PyArg_ParseTuple(args, "O!LdO", &PyList_Type, &action_list, &height, &scale, &out))
        return NULL;
    Py_ssize_t bytes, action_count = PyList_GET_SIZE(action_list);
    Action actions[action_count + 1];
    read_actions(action_list, actions, action_count);
    double *to = data(out, &bytes);
    if (PyErr_Occurred())
        return NULL;
    int64_t count = bytes / (Py_ssize_t)sizeof(double) / (2 * WIDTH * height);
    active->kets(actions, (int)action_count, height, count, scale, to);
    Py_RETURN_NONE;
}

static PyObject *combine(PyObject *Py_UNUSED(self), PyObject *args)
{
    PyObject *weights, *in_list, *out_list;
    if (!PyArg_ParseTuple(args, "OO!O!", &weights, &PyList_Type, &in_list, &PyList_Type, &out_list))
        return NULL;
    Py_ssize_t in_count = PyList_GET_SIZE(in_list), out_count = PyList_GET_SIZE(out_list);
    Py_ssize_t bytes = 0, weight_bytes;
    const double *ins[in_count + 1], *table = data(weights, &weight_bytes);
    double *outs[out_count + 1];
    for (Py_ssize_t i = 0; i < in_count; i++)
        ins[i] = data(PyList_GET_ITEM(in_list, i), NULL);
    for (Py_ssize_t i = 0; i < out_count; i++)
        outs[i] = data(PyList_GET_ITEM(out_list, i), &bytes);
    if (PyErr_Occurred())
        return NULL;
    if (out_count > MOST_COMBINED || weight_bytes != 8 * in_count * out_count)
        return PyErr_Format(PyExc_ValueError, "combine: the weights do not match the vectors");
    active->combine(table, ins, (int)in_count, outs, (int)out_count, bytes / 8);
    Py_RETURN_NONE;
}

/* For each (offset, slot, length): copy from the vector to the buffer, or add the other way. */
static PyObject *move_runs(PyObject *Py_UNUSED(self), PyObject *args)
{
    PyObject *run_table, *vector, *buffer;
    int add_back;
    if (!PyArg_ParseTuple(args, "OOOp", &run_table, &vector, &buffer, &add_back))
        return NULL;
    Py_ssize_t bytes;
    const int64_t *runs = data(run_table, &bytes);
    double *x = data(vector, NULL), *slots = data(buffer, NULL);
    if (PyErr_Occurred())
        return NULL;
    for (Py_ssize_t r = 0; r < bytes / 8; r += 3) {
        double *restrict own = x + runs[r], *restrict slot = slots + runs[r + 1];
        const int64_t length = runs[r + 2];
        if (add_back)
            for (int64_t i = 0; i < length; i++)
                own[i] += slot[i];
        else
            memcpy(slot, own, (size_t)length * sizeof(double));
    }
    Py_RETURN_NONE;
}

static PyObject *targets(PyObject *Py_UNUSED(self), PyObject *Py_UNUSED(args))
{
    PyObject *names = PyList_New(available_count);
    for (int i = 0; names && i < available_count; i++)
        PyList_SET_ITEM(names, i, PyUnicode_FromString(available[i]->name));
    return names;
}

static PyObject *target(PyObject *Py_UNUSED(self), PyObject *args)
{
    const char *name = NULL;
    if (!PyArg_ParseTuple(args, "|s", &name))
        return NULL;
    for (int i = 0; name && i < available_count; i++)
        if (!strcmp(name, available[i]->name))
            active = available[i];
    if (name && strcmp(name, active->name))
        return PyErr_Format(PyExc_ValueError, "this processor has no kernel '%s'", name);
    return PyUnicode_FromString(active->name);
}

static PyMethodDef methods[] = {
    {"product", product, METH_VARARGS, "The Lindbladian times a state."},
    {"kets", kets, METH_VARARGS, "A sparse operator times panels of kets."},
    {"combine", combine, METH_VARARGS, "Linear combinations of vectors, in one pass."},
    {"move_runs", move_runs, METH_VARARGS, "Pack a message, or add one to a vector."},
    {"targets", targets, METH_NOARGS, "The instruction sets this processor runs, best first."},
    {"target", target, METH_VARARGS, "The instruction set in use; with a name, choose it."},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT, .m_name = "_kernel", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__kernel(void)
{
    available_count = 0;
#ifdef HAVE_X86_KERNELS
    if (__builtin_cpu_supports("avx512f"))
        available[available_count++] = &kernel_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        available[available_count++] = &kernel_avx2;
#endif
    available[available_count++] = &kernel_baseline;
    active = available[0];
    PyObject *module = PyModule_Create(&definition);
    if (module
        && (PyModule_AddIntMacro(module, WIDTH) || PyModule_AddIntMacro(module, MOST_COMBINED)
            || PyModule_AddIntMacro(module, SCRATCH_PANELS_BESIDE_ACTIONS)))
        Py_CLEAR(module);
    return module;
}
