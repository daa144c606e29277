(** src/collection/editor.rs, snapshot.rs and merge.rs. *)

From Nigh Require Export model.Build.

(** Which trees are rebuilt, and when, is up to the operation: the theorems hold for every policy. *)
Inductive operation :=
  | Upsert (p : point)
  | Delete (target : Z)
  (** Builds the fresh points into a tree, along with the parts that it absorbs. *)
  | Snapshot (absorbs : part -> bool)
  | PlanMerge (takes : part -> bool)
  (** Ends one of the running merges. *)
  | Install (index : nat).

Record editor := {
  parts : list part;
  fresh : list point;
  (** The inputs of each running merge, as they were when it was planned. *)
  merges : list (list part);
  next_label : nat;
}.

Definition without (target : Z) : list point -> list point := filter (is_alive [target]).

(** Killing an id that a segment does not have changes nothing. *)
Definition kill (targets : list Z) (it : part) : part :=
  {| label := label it; segment_of := segment_of it; dead := targets ++ dead it |}.

Definition tidy (all : list part) : list part :=
  let size it := length (live_rows it) in
  insertion_sort (fun a b => size b <? size a) (filter (fun it => 0 <? size it) all).

(** Removes the part that has a label, if it is still there. *)
Fixpoint remove_part (wanted : nat) (all : list part) : option part * list part :=
  match all with
  | [] => (None, [])
  | it :: rest =>
    if label it =? wanted then (Some it, rest)
    else let (found, others) := remove_part wanted rest in (found, it :: others)
  end.

(** Swaps the inputs for the output, less the rows that died while it was being built. *)
Fixpoint install (inputs : list part) (output : part) (all : list part) : list part :=
  match inputs with
  | [] => output :: all
  | input :: inputs =>
    let (found, others) := remove_part (label input) all in
    let survives p := match found with Some now => is_alive (dead now) p | None => false end in
    let since := map id (filter (fun p => negb (survives p)) (live_rows input)) in
    install inputs (kill since output) others
  end.

Section Edit.
  Context (tune : tuning) (dimensions : nat).

  Definition build_part (e : editor) (points : list point) : part :=
    {| label := next_label e; segment_of := build_segment tune dimensions points; dead := [] |}.

  Definition delete (target : Z) (e : editor) : editor :=
    {| parts := map (kill [target]) (parts e); fresh := without target (fresh e);
       merges := merges e; next_label := next_label e |}.

  Definition apply (e : editor) (op : operation) : editor :=
    match op with
    | Upsert p =>
      let e := delete (id p) e in
      {| parts := parts e; fresh := p :: fresh e; merges := merges e; next_label := next_label e |}
    | Delete target => delete target e
    | Snapshot absorbs =>
      let (absorbed, kept) := partition absorbs (parts e) in
      {| parts := tidy (build_part e (fresh e ++ flat_map live_rows absorbed) :: kept);
         fresh := []; merges := merges e; next_label := S (next_label e) |}
    | PlanMerge takes =>
      {| parts := parts e; fresh := fresh e;
         merges := filter takes (parts e) :: merges e; next_label := next_label e |}
    | Install index =>
      match merges e with
      | [] => e
      | first :: rest =>
        let (inputs, running) := take_out index first rest in
        {| parts := tidy (install inputs (build_part e (flat_map live_rows inputs)) (parts e));
           fresh := fresh e; merges := running; next_label := S (next_label e) |}
      end
    end.

  Definition empty : editor := {| parts := []; fresh := []; merges := []; next_label := 0 |}.

  Definition run (history : list operation) : editor := fold_left apply history empty.
End Edit.

Definition contents (e : editor) : list point := fresh e ++ flat_map live_rows (parts e).

(** The specification: a plain map from id to point, as a list. *)
Definition plain_step (points : list point) (op : operation) : list point :=
  match op with
  | Upsert p => p :: without (id p) points
  | Delete target => without target points
  | _ => points
  end.

Definition plain_map (history : list operation) : list point := fold_left plain_step history [].
