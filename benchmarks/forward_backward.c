/* The log-likelihood of a three-state hidden Markov model and its gradient, by the scaled
   forward-backward pass. Steps are gamma, turns are von Mises, and the transitions are a
   multinomial logit in two covariates. It is a floor for one core: sizes are fixed, the logs and
   cosines of the data are given, and so is the workspace. */
#include <math.h>

#define K 3
#define C 3 /* an intercept and two covariates */
#define F 5 /* 1, log step, step, cos turn, sin turn: the log-density is linear in these */

double forward_backward(long T, const double (*features)[F], const double (*design)[C],
                        const double *initial, const double beta[K][K][C],
                        const double natural[K][F], double (*moves)[K][K], double (*density)[K],
                        double (*alpha)[K], double d_beta[K][K][C], double d_natural[K][F]) {
    double total = 0;
    for (long t = 0; t < T; t++) {
        double logs[K], largest = -INFINITY, scale = 0;
        for (int j = 0; j < K; j++) {
            logs[j] = 0;
            for (int f = 0; f < F; f++) logs[j] += natural[j][f] * features[t][f];
            if (logs[j] > largest) largest = logs[j];
        }
        for (int i = 0; i < K; i++) {
            double sum = 0;
            for (int j = 0; j < K; j++) {
                double logit = 0;
                for (int c = 0; c < C; c++) logit += beta[i][j][c] * design[t][c];
                sum += moves[t][i][j] = i == j ? 1 : exp(logit);
            }
            for (int j = 0; j < K; j++) moves[t][i][j] /= sum;
        }
        for (int j = 0; j < K; j++) {
            double predicted = t ? 0 : initial[j];
            for (int i = 0; t && i < K; i++) predicted += alpha[t - 1][i] * moves[t][i][j];
            density[t][j] = exp(logs[j] - largest);
            scale += alpha[t][j] = predicted * density[t][j];
        }
        for (int j = 0; j < K; j++) alpha[t][j] /= scale, density[t][j] /= scale;
        total += log(scale) + largest;
    }
    double after[K] = {1, 1, 1};
    for (long t = T - 1; t >= 0; t--) {
        double earlier[K] = {0};
        for (int j = 0; j < K; j++)
            for (int f = 0; f < F; f++) d_natural[j][f] += alpha[t][j] * after[j] * features[t][f];
        for (int i = 0; t && i < K; i++) {
            for (int j = 0; j < K; j++) earlier[i] += moves[t][i][j] * density[t][j] * after[j];
            for (int j = 0; j < K; j++) {
                double slope = alpha[t - 1][i] * moves[t][i][j] * (density[t][j] * after[j] - earlier[i]);
                for (int c = 0; c < C; c++) d_beta[i][j][c] += slope * design[t][c];
            }
        }
        for (int i = 0; i < K; i++) after[i] = earlier[i];
    }
    return total;
}
