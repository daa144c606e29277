(** src/kdtree/norm.rs and bounds.rs, over integers. A distance here is the Rust's raw one. *)

From Nigh Require Export model.Quickselect.
Local Open Scope Z_scope.

Definition position := list Z.
Definition value (at_ : position) (axis : nat) : Z := nth axis at_ 0.

(** The lowest and the highest value on each axis. *)
Definition box := list (Z * Z).
Definition low (bounds : box) (axis : nat) : Z := fst (nth axis bounds (0, 0)).
Definition high (bounds : box) (axis : nat) : Z := snd (nth axis bounds (0, 0)).

Definition encloses (dimensions : nat) (bounds : box) (at_ : position) : Prop :=
  forall axis, (axis < dimensions)%nat -> low bounds axis <= value at_ axis <= high bounds axis.

(** All that the search knows of a metric. The query comes last. *)
Record metric := {
  distance : position -> position -> Z;
  closest_raw : box -> position -> Z;
  farthest_raw : box -> position -> Z;
  (** The distance to a split, from the offset on its axis. *)
  to_split : Z -> Z;
}.

Inductive norm := Sum | SumOfSquares | Maximum.

Definition add (n : norm) (sum offset : Z) : Z :=
  match n with
  | Sum => sum + Z.abs offset
  | SumOfSquares => sum + offset * offset
  | Maximum => Z.max sum (Z.abs offset)
  end.

Definition fold_axes (n : norm) (query : position) (offset : nat -> Z) : Z :=
  fold_left (add n) (map offset (seq 0 (length query))) 0.

Definition norm_distance (n : norm) (at_ query : position) : Z :=
  fold_axes n query (fun axis => value at_ axis - value query axis).

Definition closest_enclosed_point (bounds : box) (query : position) : position :=
  map (fun axis => Z.min (Z.max (value query axis) (low bounds axis)) (high bounds axis))
    (seq 0 (length query)).

Definition metric_of (n : norm) : metric := {|
  distance := norm_distance n;
  closest_raw bounds query := norm_distance n (closest_enclosed_point bounds query) query;
  farthest_raw bounds query := fold_axes n query (fun axis =>
    Z.max (high bounds axis - value query axis) (value query axis - low bounds axis));
  to_split := add n 0;
|}.

(** What the search needs of a metric. *)
Definition has_bounds (m : metric) (query : position) : Prop :=
  (forall bounds at_, encloses (length query) bounds at_ ->
     closest_raw m bounds query <= distance m at_ query <= farthest_raw m bounds query) /\
  (forall axis offset at_, (axis < length query)%nat ->
     Z.abs offset <= Z.abs (value at_ axis - value query axis) ->
     to_split m offset <= distance m at_ query).
