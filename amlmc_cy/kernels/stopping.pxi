# Ending a kernel call early, for a deadline or Ctrl-C.
#
# A call that is forecast to be long runs on another thread, and Python raises its flag. One that is forecast
# to be short runs on the caller's thread. The forecast can be far out, as where a jump rate depends on the
# state, so the loops of such a call hand control to Python's own check at intervals.

cdef enum:
    ITERATIONS_PER_CLOCK = 16  # of a loop, between readings of the clock, which take some 20 ns each
cdef double POLL_SECONDS = 0.05

cdef struct Stop:
    int* flag
    PyObject* caller  # the `Stopping` to call back, or NULL if another thread raises the flag
    int iterations
    double due  # when Python is next to be called


cdef class Stopping:
    """From a kernel's argument `stop`: an int32 flag, or a function that raises when the work must end."""
    cdef Stop stop
    cdef int own_flag
    cdef object check, error

    def __cinit__(self, stop):
        if callable(stop):
            self.check = stop
            self.stop = Stop(&self.own_flag, <PyObject*>self, 0, seconds_now() + POLL_SECONDS)
        else:
            self.stop = Stop(<int*>address(stop), NULL, 0, 0)

    cdef int raise_error(self) except -1:
        """Pass on what the function raised, once the kernel has freed its memory."""
        if self.error is not None:
            error, self.error = self.error, None
            raise error
        return 0


cdef void call_python(Stop* stop) noexcept with gil:
    cdef Stopping caller = <Stopping>stop.caller
    try:
        PyErr_CheckSignals()
        caller.check()
    except BaseException as error:
        caller.error = error
        stop.flag[0] = True
    stop.due = seconds_now() + POLL_SECONDS


cdef inline bint must_stop(Stop* stop) noexcept nogil:
    """For each iteration of a loop whose length, or whose cost for an iteration, may depend on the paths."""
    if is_raised(stop.flag):
        return True
    if stop.caller != NULL:
        stop.iterations = (stop.iterations + 1) % ITERATIONS_PER_CLOCK
        if stop.iterations == 0 and seconds_now() > stop.due:
            call_python(stop)
    return False
