// The minimax element step in C++: fixed-size Eigen, with OpenMP over the elements as in the paper.
//
// It takes the same short route as the product (two solves of the element's size for P, not one of twice that,
// then one for the estimate) and assembles A the same way. It is given the faster of the choices that Eigen
// offers: see `solve`. Build with -DSIDE=<degree + 1>.

#include <Eigen/Dense>
#include <algorithm>

constexpr int S = SIDE, N = S * S;
using Matrix = Eigen::Matrix<double, N, N>;
using Vector = Eigen::Matrix<double, N, 1>;

static Matrix solve(const Matrix& left, const Matrix& right) {
#ifdef BY_INVERSE
    return left.inverse() * right;
#else
    return left.partialPivLu().solve(right);
#endif
}

// Add one direction's part of A and b. `stride` is the distance between neighbours on a line of nodes.
static void assemble(Matrix& a, Vector& b, const Vector& speed, const double (&trace)[2][S], const double* derivative,
                     const double* lift, int stride) {
    for (int line = 0; line < S; ++line) {
        const int first = line * (S + 1 - stride), last = first + (S - 1) * stride;
        const double low = std::max(speed[first], 0.0), high = std::max(-speed[last], 0.0);
        for (int i = 0; i < S; ++i) {
            const int node = first + i * stride;
            for (int k = 0; k < S; ++k) {
                const double flux = derivative[i * S + k] * speed[first + k * stride];
                a(node, first + k * stride) -= flux;
                a(node, node) += flux;
            }
            a(node, first) -= low * lift[i];
            a(node, last) -= high * lift[S + i];
            b[node] += low * lift[i] * trace[0][line] + high * lift[S + i] * trace[1][line];
        }
    }
}

// `before`, `after` and `noise` are nodal arrays inside a border of traces; the other fields have no border.
extern "C" void step(int rows, int columns, double* gain, const double* before, double* after, const double* u,
                     const double* v, const double* noise, const double* weight, const double* data,
                     const double* trust, double dt, const double* derivative, const double* lift, int threads) {
    const double h = dt / 2;
    const long width = columns * S, bordered = width + 2;
#pragma omp parallel for num_threads(threads) schedule(static)
    for (long element = 0; element < long(rows) * columns; ++element) {
        const long top = element / columns * S, edge = element % columns * S;
        Vector c, along_x, along_y, q, g, z, b = Vector::Zero();
        double trace_x[2][S], trace_y[2][S];
        for (int j = 0; j < S; ++j) {
            for (int i = 0; i < S; ++i) {
                const long at = (top + j) * width + edge + i, inside = (top + j + 1) * bordered + edge + i + 1;
                const int k = j * S + i;
                c[k] = before[inside], q[k] = noise[inside];
                along_x[k] = u[at], along_y[k] = v[at], g[k] = weight[at], z[k] = data[at];
            }
            for (int end = 0; end < 2; ++end) {
                trace_x[end][j] = before[(top + j + 1) * bordered + edge + end * (S + 1)];
                trace_y[end][j] = before[(top + end * (S + 1)) * bordered + edge + j + 1];
            }
        }
        Matrix a = Matrix::Zero();
        assemble(a, b, along_x, trace_x, derivative, lift, 1);
        assemble(a, b, along_y, trace_y, derivative + N, lift + 2 * S, S);
        const Matrix implicit = Matrix::Identity() - h * a, forward = Matrix::Identity() + h * a;

        Eigen::Map<Matrix> p(gain + element * N * N);
        const Vector middle_weight = h * trust[1] * g, end_weight = h * trust[2] * g;
        Matrix right = p * forward.transpose();
        right.diagonal() += h * q;
        const Matrix middle = solve(implicit + p * middle_weight.asDiagonal(), right).transpose();
        right.noalias() = middle * forward.transpose();
        right.diagonal() += h * q;
        const Matrix raw = solve(implicit + middle * middle_weight.asDiagonal(), right);
        const Matrix next = 0.5 * (raw + raw.transpose());

        const Vector forced = forward * c + dt * b + h * (trust[0] * (p * (z - g.cwiseProduct(c))) + trust[2] * (next * z));
        const Matrix left = implicit + next * end_weight.asDiagonal();
        c = left.partialPivLu().solve(forced);
        p = next;
        for (int j = 0; j < S; ++j)
            for (int i = 0; i < S; ++i) after[(top + j + 1) * bordered + edge + i + 1] = c[j * S + i];
    }
}
