cpdef double model_reduction(
    double wanted, bint quadratic, double strictness
) noexcept nogil
cpdef double next_strictness(double strictness, double progress) noexcept nogil
cpdef double extra_length(double slope, double curvature) noexcept nogil
cpdef double trend_reach(
    double older, double newer, double alpha, bint quadratic
) noexcept nogil
cpdef double distance_left(
    double step, double residual, double earlier, bint quadratic, double flattest,
    double ridge,
) noexcept nogil
