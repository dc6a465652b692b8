// Integrates a compiled sector function with the qmc library: korobov3, its fit, and otherwise its defaults.
#include <complex>
#include <cstdint>

#include "qmc.hpp"

constexpr int WIDTH = 4, MOST_DIM = 7;
using Kernel = int64_t (*)(int64_t count, int64_t stride, const double* x, const double* parameters, double* out);

struct Sector {
    const unsigned long long number_of_integration_variables;
    Kernel kernel;
    const double* parameters;
    double* evaluations;

    std::complex<double> operator()(const double* point) const {
        double x[MOST_DIM * WIDTH], out[2 * WIDTH] = {};
        for (unsigned i = 0; i < number_of_integration_variables * WIDTH; i++) x[i] = point[i / WIDTH];
        kernel(WIDTH, WIDTH, x, parameters, out);
        ++*evaluations;
        return {out[0], out[WIDTH]};
    }
};

// Writes the evaluations, with those of the fit, and the larger error over the larger part of the integral.
extern "C" void integrate(Kernel kernel, const double* parameters, int dim, double rtol, int seed, double* found) {
    using namespace integrators;
    Qmc<std::complex<double>, double, MOST_DIM, transforms::Korobov<3>::type, fitfunctions::PolySingular::type> qmc;
    qmc.epsrel = rtol;
    qmc.epsabs = 0;
    qmc.maxeval = 1e8;
    qmc.errormode = largest;
    qmc.cputhreads = 1;
    qmc.randomgenerator.seed(seed);
    found[0] = 0;
    Sector sector{static_cast<unsigned long long>(dim), kernel, parameters, found};
    const auto result = qmc.integrate(sector);
    const auto larger = [](std::complex<double> z) { return std::max(std::abs(z.real()), std::abs(z.imag())); };
    found[1] = larger(result.error) / larger(result.integral);
}
