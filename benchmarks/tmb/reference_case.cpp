// The reference case as a TMB template, written for speed: each season visits only its own fleets,
// selectivity is worked out once a block, and the age-length key skips its zeros.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_MATRIX(catches);      // year × fleet
  DATA_IVECTOR(season);      // fleet
  DATA_ARRAY(weight);        // year × season × age
  DATA_VECTOR(mortality);
  DATA_VECTOR(mature);
  DATA_IMATRIX(curves);      // curve × (youngest, oldest, last age caught, whether it is a first block)
  DATA_IMATRIX(curve_of);    // year × fleet
  DATA_IMATRIX(samples);     // sample × (year, fleet, bins)
  DATA_VECTOR(sample_size);
  DATA_MATRIX(observed);     // sample × bin
  DATA_ARRAY(key);           // sample × age × bin
  DATA_IVECTOR(cpue_year);
  DATA_VECTOR(log_cpue);
  PARAMETER(log_B0);
  PARAMETER(logit_h);        // of its place between 0.2 and 1
  PARAMETER(log_q);
  PARAMETER_VECTOR(log_recruits);
  PARAMETER_VECTOR(log_selectivity);

  const int years = catches.rows(), fleets = catches.cols(), ages = mortality.size();
  const double sigma = 0.6, rho = 0.4;
  Type h = 0.2 + 0.8 * invlogit(logit_h);
  Type nll = pow((h - 0.6) / 0.15, 2) / 2 + pow((log_B0 - 13.8) / 3, 2) / 2;

  matrix<Type> selectivity(curves.rows(), ages);
  selectivity.setZero();
  vector<Type> previous;
  for (int c = 0, at = 0; c < curves.rows(); c++) {
    const int youngest = curves(c, 0), n = curves(c, 1) - youngest + 1;
    vector<Type> x(n);
    x(0) = 0;
    for (int i = 1; i < n; i++) x(i) = log_selectivity(at++);
    x -= x.mean();
    for (int i = 0; i + 3 < n; i++) {
      Type third = x(i + 3) - x(i) + 3 * (x(i + 1) - x(i + 2));
      nll += third * third / (2 * 0.2 * 0.2);
    }
    nll += curves(c, 3) ? (x * x).sum() / (2 * 25.0) : ((x - previous) * (x - previous)).sum() / (2 * 0.25);
    previous = x;
    for (int a = youngest; a <= curves(c, 2); a++) selectivity(c, a) = a - youngest < n ? exp(x(a - youngest)) : selectivity(c, a - 1);
  }

  vector<Type> half = exp(-mortality / Type(2)), N(ages), ssb(years);
  N(0) = 1;
  for (int a = 1; a < ages; a++) N(a) = N(a - 1) * half(a - 1) * half(a - 1);
  N(ages - 1) /= 1 - half(ages - 1) * half(ages - 1);
  Type per_recruit = 0, B0 = exp(log_B0), last_tau = 0;
  for (int a = 0; a < ages; a++) per_recruit += N(a) * mature(a) * weight(0, 0, a);
  Type R0 = B0 / per_recruit;
  N *= R0;

  array<Type> before(years, 2, ages), exposed(years, 2, ages);
  for (int y = 0; y < years; y++) {
    ssb(y) = 0;
    for (int a = 0; a < ages; a++)
      if (mature(a) > 0) ssb(y) += N(a) * weight(y, 0, a);
    N(0) = exp(log_recruits(y));
    Type tau = log_recruits(y) - log(4 * h * R0 * ssb(y) / (B0 * (1 - h) + ssb(y) * (5 * h - 1))) + sigma * sigma / 2;
    nll += y ? pow(tau - rho * last_tau, 2) / (2 * sigma * sigma * (1 - rho * rho)) : tau * tau / (2 * sigma * sigma);
    last_tau = tau;
    for (int s = 0; s < 2; s++) {
      vector<Type> demand(ages), biomass(ages);
      demand.setZero();
      bool fished = false;
      for (int a = 0; a < ages; a++) biomass(a) = N(a) * weight(y, s, a);
      for (int f = 0; f < fleets; f++) {
        if (season(f) != s || catches(y, f) == 0) continue;
        const int c = curve_of(y, f);
        Type vulnerable = 0;
        for (int a = curves(c, 0); a <= curves(c, 2); a++) vulnerable += selectivity(c, a) * biomass(a);
        Type rate = catches(y, f) / vulnerable;
        for (int a = curves(c, 0); a <= curves(c, 2); a++) demand(a) += rate * selectivity(c, a);
        fished = true;
      }
      for (int a = 0; a < ages; a++) {
        before(y, s, a) = exposed(y, s, a) = N(a);
        if (fished) {
          Type over = CppAD::CondExpGt(demand(a), Type(0.8), demand(a) - 0.8, Type(0));
          Type allowed = (0.8 + 0.19 * tanh(over / 0.19)) / (0.8 + over);
          nll += 100 * over * over * over;
          exposed(y, s, a) *= allowed;
          N(a) -= demand(a) * exposed(y, s, a);
        }
        N(a) *= half(a);
      }
    }
    N(ages - 1) += N(ages - 2);
    for (int a = ages - 2; a > 0; a--) N(a) = N(a - 1);
  }

  for (int r = 0; r < samples.rows(); r++) {
    const int y = samples(r, 0), f = samples(r, 1), c = curve_of(y, f);
    vector<Type> caught(ages);
    Type total = 0;
    for (int a = curves(c, 0); a <= curves(c, 2); a++) total += caught(a) = selectivity(c, a) * exposed(y, season(f), a);
    for (int b = 0; b < samples(r, 2); b++) {
      if (observed(r, b) == 0) continue;
      Type fish = 0;
      for (int a = curves(c, 0); a <= curves(c, 2); a++)
        if (key(r, a, b) > 1e-16) fish += key(r, a, b) * caught(a);
      nll += sample_size(r) * observed(r, b) * (log(observed(r, b) + 1e-6) - log(fish / total + 1e-6));
    }
  }

  for (int i = 0; i < cpue_year.size(); i++) {
    const int y = cpue_year(i), c = curve_of(y, 0);
    Type seen = 0, scale = 0;
    for (int a = 2; a < ages; a++) seen += selectivity(c, a) * before(y, 1, a);
    for (int a = 2; a <= 17; a++) scale += selectivity(c, a) / 16;
    nll += pow((log_cpue(i) - log_q - log(seen / scale)) / 0.2, 2) / 2;
  }
  ADREPORT(ssb);
  return nll;
}
