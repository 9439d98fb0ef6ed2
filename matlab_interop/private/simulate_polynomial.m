function [y, states] = simulate_polynomial(s, u, z)
%SIMULATE_POLYNOMIAL Run the struct Implicit of a saved model, for SIMULATE_IMPLICIT.

w = basis_values(u', s.InputPowers, s.InputAngles);
w = w(:, s.InputTerms);
f = s.f(:, 1:s.StateTerms(2));
g = s.g(:, 1:s.StateTerms(3));
forcing = s.f(:, size(f, 2) + 1:end) * w';
y = s.g(:, size(g, 2) + 1:end) * w(:, 1:size(s.g, 2) - size(g, 2))';

basis = @(z) basis_values(z', s.StatePowers, s.StateAngles)';
jacobian = jacobian_table(s.e, s.StatePowers, s.StateAngles);
m = basis(z);
states = zeros(numel(z), size(u, 2));
for t = 1:size(u, 2)
    states(:, t) = z;
    y(:, t) = y(:, t) + g * m(2:size(g, 2) + 1);
    [z, m] = solve_state(z, m, f * m(2:size(f, 2) + 1) + forcing(:, t), s.e, jacobian, basis);
end
end

function values = basis_values(points, powers, angles)
% Products of powers of the variables, and of the sine and cosine of each angle. One row a point.
for k = 1:size(angles, 1)
    phase = points(:, 1:size(angles, 2) - 1) * angles(k, 1:end - 1)' + angles(k, end);
    points = [points, sin(phase), cos(phase)]; %#ok<AGROW>
end
values = prod(permute(points, [1, 3, 2]) .^ permute(powers, [3, 1, 2]), 3);
end

function table = jacobian_table(e, powers, angles)
% The Jacobian of e is reshape(table * m, order, order), as the basis m holds its own derivatives.
order = size(e, 1);
e = [zeros(order, 1), e, zeros(order, size(powers, 1) - 1 - size(e, 2))];
unit = full(eye(size(powers, 2)));  % Octave's own eye does not broadcast
table = zeros(order^2, size(powers, 1));
for k = 1:order
    table = table + kron(unit(1:order, k), e * derivative(powers, k, -unit(k, :)));
end
for k = 1:size(angles, 1)
    sine = order + 2 * k - 1;
    swap = unit(sine + 1, :) - unit(sine, :);
    turn = derivative(powers, sine, swap) - derivative(powers, sine + 1, -swap);
    table = table + kron(angles(k, 1:order)', e * turn);
end
end

function D = derivative(powers, generator, change)
% D * m differentiates each function in one generator, which adds change to its powers.
rows = find(powers(:, generator));
[~, columns] = ismember(powers(rows, :) + change, powers, 'rows');
D = sparse(rows, columns, powers(rows, generator), size(powers, 1), size(powers, 1));
end

function [z, m] = solve_state(z, m, target, e, jacobian, basis)
% Solve e(z) = target. e is strongly monotone, so Newton's method converges if it is damped.
% Each state and each equation is judged by its own size.
for attempt = 1:2000
    terms = m(2:size(e, 2) + 1);
    residual = target - e * terms;
    residual(abs(residual) < 4e-15 * (abs(e) * abs(terms))) = 0;  % rounding would drown the smaller equations
    miss = norm(residual, 1);
    if attempt == 1 || miss <= (1 - 0.1 * fraction) * best
        origin = z;
        best = miss;
        fraction = 1;
        slopes = reshape(jacobian * m, numel(z), numel(z));
        scale = sqrt(abs(diag(slopes)));  % or unequal slopes would pass for a singular matrix
        z = z + ((slopes ./ (scale * scale')) \ (residual ./ scale)) ./ scale;
    else
        fraction = fraction / 2;
        z = (z + origin) / 2;
    end
    m = basis(z);
    % A Newton step squares this error. Below 1e-300 a state has too few digits for a relative test.
    if all(abs(z - origin) <= 3e-7 * abs(origin) + 1e-300) || ~all(isfinite(z))
        return
    end
end
error('sysid_lr:newton', 'The next state was not found.');
end
