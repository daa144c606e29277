(** src/collection/editor.rs, snapshot.rs and merge.rs. *)

From Nigh Require Export model.Build.

(** Which trees are rebuilt, and when, is up to the operation: the theorems hold for every policy. *)
Inductive operation :=
  | Upsert (p : point)
  | Delete (target : Z)
  (** Builds the fresh points into a tree, along with the segments that it absorbs. *)
  | Snapshot (absorbs : segment_state -> bool)
  | PlanMerge (takes : segment_state -> bool)
  (** Ends one of the running merges. *)
  | Install (index : nat).

Record editor := {
  segments : list segment_state;
  fresh : list point;
  (** The inputs of each running merge, as they were when it was planned. *)
  merges : list (list segment_state);
  next_label : nat;
}.

Definition without (target : Z) : list point -> list point := filter (is_alive [target]).

(** Marking dead an id that a segment does not have changes nothing. *)
Definition mark_dead (targets : list Z) (it : segment_state) : segment_state :=
  {| label := label it; segment_of := segment_of it; dead := targets ++ dead it |}.

Definition normalize (all : list segment_state) : list segment_state :=
  let size it := length (live_rows it) in
  insertion_sort (fun a b => size b <? size a) (filter (fun it => 0 <? size it) all).

(** Removes the segment that has a label, if it is still there. *)
Fixpoint remove_segment (wanted : nat) (all : list segment_state) : option segment_state * list segment_state :=
  match all with
  | [] => (None, [])
  | it :: rest =>
    if label it =? wanted then (Some it, rest)
    else let (found, others) := remove_segment wanted rest in (found, it :: others)
  end.

(** Swaps the inputs for the output, less the rows that died while it was being built. *)
Fixpoint install (inputs : list segment_state) (output : segment_state) (all : list segment_state) : list segment_state :=
  match inputs with
  | [] => output :: all
  | input :: inputs =>
    let (found, others) := remove_segment (label input) all in
    let survives p := match found with Some now => is_alive (dead now) p | None => false end in
    let since := map id (filter (fun p => negb (survives p)) (live_rows input)) in
    install inputs (mark_dead since output) others
  end.

Section Edit.
  Context (tune : tuning) (dimensions : nat).

  Definition build_state (e : editor) (points : list point) : segment_state :=
    {| label := next_label e; segment_of := build_segment tune dimensions points; dead := [] |}.

  Definition delete (target : Z) (e : editor) : editor :=
    {| segments := map (mark_dead [target]) (segments e); fresh := without target (fresh e);
       merges := merges e; next_label := next_label e |}.

  Definition apply (e : editor) (op : operation) : editor :=
    match op with
    | Upsert p =>
      let e := delete (id p) e in
      {| segments := segments e; fresh := p :: fresh e; merges := merges e; next_label := next_label e |}
    | Delete target => delete target e
    | Snapshot absorbs =>
      let (absorbed, kept) := partition absorbs (segments e) in
      {| segments := normalize (build_state e (fresh e ++ flat_map live_rows absorbed) :: kept);
         fresh := []; merges := merges e; next_label := S (next_label e) |}
    | PlanMerge takes =>
      {| segments := segments e; fresh := fresh e;
         merges := filter takes (segments e) :: merges e; next_label := next_label e |}
    | Install index =>
      match merges e with
      | [] => e
      | first :: rest =>
        let (inputs, running) := take_out index first rest in
        {| segments := normalize (install inputs (build_state e (flat_map live_rows inputs)) (segments e));
           fresh := fresh e; merges := running; next_label := S (next_label e) |}
      end
    end.

  Definition empty : editor := {| segments := []; fresh := []; merges := []; next_label := 0 |}.

  Definition run (history : list operation) : editor := fold_left apply history empty.
End Edit.

Definition contents (e : editor) : list point := fresh e ++ flat_map live_rows (segments e).

(** The specification: a plain map from id to point, as a list. *)
Definition plain_step (points : list point) (op : operation) : list point :=
  match op with
  | Upsert p => p :: without (id p) points
  | Delete target => without target points
  | _ => points
  end.

Definition plain_map (history : list operation) : list point := fold_left plain_step history [].
