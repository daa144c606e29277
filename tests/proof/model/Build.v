(** src/kdtree/tree.rs, build.rs and distinct.rs. *)

From Nigh Require Export model.Bounds.

(** [attributes] stands for whatever a filter reads. *)
Record point := { id : Z; coordinates : position; attributes : Z }.

(** The choices that affect only speed. The theorems hold for all of them. *)
Record tuning := {
  pivots : pivoting;
  height : nat -> nat;
  widest_axis : list position -> nat;
  median : nat -> nat;
  has_many_duplicates : list point -> bool;
  (** Of the queue's candidates, of a subtree's rows, and of the rest of the last leaf read. *)
  is_full : nat -> bool;
  should_scan : nat -> bool;
  overshoot : nat -> nat;
  (** Of the listed rows of a subtree. *)
  is_few : nat -> bool;
  (** Whether a tree of so many rows is swept, and whether a subtree of so many is one cell. *)
  is_swept : nat -> bool;
  is_cell : nat -> bool;
  (** The points that a sweep reads first, and the side of a split that it then takes first. *)
  is_home : point -> bool;
  left_first : nat -> bool;
  (** How far the bounds from a point's code lie below and above its distance. *)
  below : point -> N;
  above : point -> N;
}.

Inductive tree (A : Type) :=
  | Leaf (bounds : box) (rows : list A)
  | Coincident (bounds : box) (rows : list A)
  | Split (bounds : box) (axis : nat) (split : Z) (left right : tree A).
Arguments Leaf {A}. Arguments Coincident {A}. Arguments Split {A}.

Fixpoint rows {A} (t : tree A) : list A :=
  match t with
  | Leaf _ all | Coincident _ all => all
  | Split _ _ _ l r => rows l ++ rows r
  end.

Definition bounds {A} (t : tree A) : box :=
  match t with Leaf b _ | Coincident b _ | Split b _ _ _ _ => b end.

Definition coincide (a b : position) : bool := if list_eq_dec Z.eq_dec a b then true else false.

Definition by_key {A} (key : A -> Z) (a b : A) : bool := (key a <? key b)%Z.

Fixpoint ascending {A} (less : A -> A -> bool) (items : list A) : Prop :=
  match items with
  | [] => True
  | x :: rest => (forall y, In y rest -> less y x = false) /\ ascending less rest
  end.

(** A tree holds points, or groups of them. *)
Section Build.
  Context {A : Type} (tune : tuning) (dimensions : nat) (place : A -> position) (id_of : A -> Z).

  Definition extent (values : list Z) : Z * Z :=
    (fold_right Z.min (hd 0%Z values) values, fold_right Z.max (hd 0%Z values) values).

  Definition enclose (entries : list A) : box :=
    map (fun axis => extent (map (fun e => value (place e) axis) entries)) (seq 0 dimensions).

  Fixpoint split (levels : nat) (entries : list A) : tree A :=
    match levels, entries with
    | O, _ | _, [] => Leaf (enclose entries) entries
    | S levels, first :: _ =>
      if forallb (fun e => coincide (place e) (place first)) entries then
        Coincident (enclose entries) (insertion_sort (by_key id_of) entries)
      else
        let axis := widest_axis tune (map place entries) mod dimensions in
        let key e := value (place e) axis in
        let middle := median tune (length entries) mod length entries in
        match quick_select (pivots tune) (by_key key) entries middle with
        | Some selected =>
          Split (enclose entries) axis (key (nth middle selected first))
            (split levels (firstn middle selected)) (split levels (skipn middle selected))
        | None => Leaf [] [] (* Never: it would lose the entries, and the theorems show that none is. *)
        end
    end.

  Definition build (entries : list A) : tree A := split (height tune (length entries)) entries.

  (** Every subtree lies within its box and on its side of every split. *)
  Fixpoint bounded (t : tree A) : Prop :=
    (forall e, In e (rows t) -> encloses dimensions (bounds t) (place e)) /\
    match t with
    | Leaf _ _ => True
    | Coincident _ all =>
      ascending (by_key id_of) all /\ exists here, forall e, In e all -> place e = here
    | Split _ axis at_ l r =>
      axis < dimensions /\ bounded l /\ bounded r /\
      (forall e, In e (rows l) -> value (place e) axis <= at_)%Z /\
      (forall e, In e (rows r) -> at_ <= value (place e) axis)%Z
    end.
End Build.

(** A position, and the points at it in id order. *)
Definition group : Type := position * list point.

Fixpoint join (p : point) (distinct : list group) : list group :=
  match distinct with
  | [] => [(coordinates p, [p])]
  | (here, one_group) :: rest =>
    if coincide (coordinates p) here then (here, insert (by_key id) p one_group) :: rest
    else (here, one_group) :: join p rest
  end.

Definition gather (points : list point) : list group := fold_right join [] points.

Record segment := { full : tree point; distinct : option (tree group) }.

Definition build_segment (tune : tuning) (dimensions : nat) (points : list point) : segment := {|
  full := build tune dimensions coordinates id points;
  distinct := if has_many_duplicates tune points
           then Some (build tune dimensions fst (fun _ => 0%Z) (gather points)) else None;
|}.

(** A segment as one revision sees it. An id occurs once in a segment, so it stands for its row.
    [label] stands for the segment's address. *)
Record segment_state := { label : nat; segment_of : segment; dead : list Z }.

Definition is_alive (dead : list Z) (p : point) : bool := negb (existsb (Z.eqb (id p)) dead).

Definition live_rows (it : segment_state) : list point :=
  filter (is_alive (dead it)) (rows (full (segment_of it))).
