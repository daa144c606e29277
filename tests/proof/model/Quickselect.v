(** src/kdtree/quickselect.rs, on lists. *)

From Coq Require Export Arith Bool List Permutation ZArith.
Export ListNotations.

(** How the Rust picks a pivot, and when its budget runs out, affects only its speed. *)
Record pivoting := {
  chosen : forall A, list A -> nat;
  is_over_budget : forall A, list A -> bool;
}.

Section Select.
  Context {A : Type} (pivots : pivoting) (less : A -> A -> bool).

  Fixpoint insert (x : A) (items : list A) : list A :=
    match items with
    | [] => [x]
    | y :: rest => if less x y then x :: items else y :: insert x rest
    end.

  Definition insertion_sort (items : list A) : list A := fold_right insert [] items.

  Definition partition (passes : A -> bool) (items : list A) : list A * list A :=
    (filter passes items, filter (fun x => negb (passes x)) items).

  (** Takes out the item at an index, or the last if there are too few. *)
  Fixpoint take_out (index : nat) (first : A) (rest : list A) : A * list A :=
    match index, rest with
    | S index, next :: rest => let (x, others) := take_out index next rest in (x, first :: others)
    | _, _ => (first, rest)
    end.

  Definition SHORT := 6.

  (** One round of the Rust's loop per unit of [fuel]. [floor] is an earlier pivot. *)
  Fixpoint select (fuel : nat) (items : list A) (k : nat) (floor : option A) : option (list A) :=
    match fuel, items with
    | O, _ | _, [] => None
    | S fuel, first :: rest =>
      if length items <=? SHORT then Some (insertion_sort items) else
      let (pivot, rest) := take_out (chosen pivots A items) first rest in
      let is_minimum := match floor with Some floor => negb (less floor pivot) | None => false end in
      let (smaller, others) :=
        if is_minimum then ([], rest) else partition (fun x => less x pivot) rest in
      if k <? length smaller then
        option_map (fun done => done ++ pivot :: others) (select fuel smaller k floor)
      else
        let (equal, larger) :=
          if is_minimum || is_over_budget pivots A items
          then partition (fun x => negb (less pivot x)) others else ([], others) in
        let settled := smaller ++ pivot :: equal in
        if k <? length settled then Some (settled ++ larger)
        else option_map (app settled) (select fuel larger (k - length settled) (Some pivot))
    end.

  Definition quick_select (items : list A) (k : nat) : option (list A) :=
    select (length items) items k None.
End Select.
