function model = linear_fields(model)
%LINEAR_FIELDS The saved model with A, B, C, D and K. Column k of B and D takes input Sources(k) after Delays(k).
if isfield(model, 'StateSpace')
    for name = {'A', 'B', 'C', 'D', 'K'}
        model.(name{1}) = model.StateSpace.(name{1});
    end
    model.Sources = repmat(1:numel(model.InputName), 1, numel(model.OutputName));
    model.Delays = model.StateSpace.InputDelay(:)';
elseif all(isfield(model, {'A', 'B', 'C', 'D'}))
    model.Sources = 1:size(model.B, 2);
    model.Delays = zeros(size(model.Sources));
elseif any(isfield(model, {'Numerator', 'Kp'}))
    error('sysid_lr:model', ['This %s has no state-space matrices: it has more zeros than poles, or values ' ...
        'that are yet to be estimated.'], model.Class);
elseif isfield(model, 'Frequency')
    error('sysid_lr:model', 'A frequency response has no state-space matrices. sysid_object makes it an idfrd.');
else
    error('sysid_lr:model', ['A %s has no state-space matrices. sysid_sim simulates nonlinear models, ' ...
        'and linearize in Python makes them linear.'], model.Class);
end
end
