"""The one way from NumPy's arrays to the pointers that kernels work on."""

cimport numpy as cnp

cnp.import_array()


cdef class Buffers:
    """Lends pointers into arrays, which it keeps alive for as long as it lives.

    An array that is read is converted if its type or layout is another. One that is
    written must be right already. Each must have at least ``size`` entries.
    """

    def __cinit__(self):
        self.arrays = []

    cdef void* hold(self, array, int kind, Py_ssize_t size, bint writes) except NULL:
        cdef int flags = cnp.NPY_ARRAY_CARRAY if writes else cnp.NPY_ARRAY_CARRAY_RO
        cdef cnp.ndarray held
        if (
            cnp.PyArray_Check(array)
            and cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), kind)
            and cnp.PyArray_CHKFLAGS(array, flags)
            and cnp.PyArray_ISNOTSWAPPED(array)
        ):
            held = array
        elif writes:
            raise TypeError(
                "A kernel's output has the wrong type, or is not in C order."
            )
        else:
            held = cnp.PyArray_FROM_OTF(array, kind, flags)
        if cnp.PyArray_SIZE(held) < size:
            raise ValueError(f"A kernel needs {size} entries, and got {held.size}.")
        self.arrays.append(held)
        return cnp.PyArray_DATA(held)

    cdef Table hold_table(self, array, Py_ssize_t n_columns, bint writes) except *:
        cdef double* values = <double*>self.hold(array, cnp.NPY_DOUBLE, 0, writes)
        cdef cnp.ndarray held = self.arrays[len(self.arrays) - 1]
        if held.ndim != 2 or n_columns not in (-1, held.shape[1]):
            raise ValueError(f"A kernel needs a matrix of {n_columns} columns.")
        return Table(values, held.shape[0], held.shape[1])

    cdef Reals hold_reals(self, array, Py_ssize_t size, bint writes) except *:
        if cnp.PyArray_TYPE(<cnp.ndarray?>array) == cnp.NPY_FLOAT:
            return Reals(NULL, <float*>self.hold(array, cnp.NPY_FLOAT, size, writes))
        return Reals(<double*>self.hold(array, cnp.NPY_DOUBLE, size, writes), NULL)

    cdef Vector read(self, array, Py_ssize_t size) except NULL:
        return <Vector>self.hold(array, cnp.NPY_DOUBLE, size, False)

    cdef Indices read_indices(self, array, Py_ssize_t size) except NULL:
        return <Indices>self.hold(array, cnp.NPY_INTP, size, False)

    cdef const uint32_t* read_uint32(self, array, Py_ssize_t size) except NULL:
        return <uint32_t*>self.hold(array, cnp.NPY_UINT32, size, False)

    cdef Table read_table(self, array, Py_ssize_t n_columns=-1) except *:
        return self.hold_table(array, n_columns, False)

    cdef double* write(self, array, Py_ssize_t size) except NULL:
        return <double*>self.hold(array, cnp.NPY_DOUBLE, size, True)

    cdef Py_ssize_t* write_indices(self, array, Py_ssize_t size) except NULL:
        return <Py_ssize_t*>self.hold(array, cnp.NPY_INTP, size, True)

    cdef uint32_t* write_uint32(self, array, Py_ssize_t size) except NULL:
        return <uint32_t*>self.hold(array, cnp.NPY_UINT32, size, True)

    cdef Table write_table(self, array, Py_ssize_t n_columns=-1) except *:
        return self.hold_table(array, n_columns, True)

    cdef double* allocate(self, Py_ssize_t size) except NULL:
        cdef cnp.npy_intp length = size
        return self.write(cnp.PyArray_EMPTY(1, &length, cnp.NPY_DOUBLE, 0), size)

    cdef Py_ssize_t* allocate_indices(self, Py_ssize_t size) except NULL:
        cdef cnp.npy_intp length = size
        return self.write_indices(cnp.PyArray_EMPTY(1, &length, cnp.NPY_INTP, 0), size)

    cdef Table allocate_table(self, Py_ssize_t n_rows, Py_ssize_t n_columns) except *:
        return Table(self.allocate(n_rows * n_columns), n_rows, n_columns)
