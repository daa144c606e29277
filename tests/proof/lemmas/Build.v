(** A tree holds exactly its input, within its boxes. *)

From Nigh Require Export lemmas.Quickselect.

Lemma coincide_eq a b : coincide a b = true -> a = b.
Proof. unfold coincide. now destruct list_eq_dec. Qed.

Section Build.
  Context {A : Type} (tune : tuning) (dimensions : nat) (place : A -> position) (id_of : A -> Z).
  Context (has_axes : 0 < dimensions).

  Lemma enclose_encloses entries e :
    In e entries -> encloses dimensions (enclose dimensions place entries) (place e).
  Proof.
    intros E axis ?. unfold low, high, enclose. rewrite nth_map_seq by easy. simpl.
    generalize (hd 0%Z (map (fun e => value (place e) axis) entries)). intros start.
    induction entries as [|a l IH]; [easy|]. destruct E as [->|E]; simpl; [|specialize (IH E)]; lia.
  Qed.

  Lemma split_correct levels : forall entries,
    let t := split tune dimensions place id_of levels entries in
    Permutation (rows t) entries /\ bounded dimensions place id_of t.
  Proof.
    induction levels as [|levels IH]; [simpl; auto using enclose_encloses|].
    intros [|first tail]; [now simpl|]. cbn [split]. set (entries := first :: tail).
    destruct (forallb _ entries) eqn:Same.
    - pose proof (sort_permutes (by_key id_of) entries) as P. cbn [rows bounded bounds].
      split; [easy|]. split; [|split].
      + intros e. rewrite P. apply enclose_encloses.
      + apply sort_ascending, by_key_order.
      + exists (place first). intros e. rewrite P. intros E.
        rewrite forallb_forall in Same. now apply coincide_eq, Same.
    - set (axis := _ mod dimensions). set (middle := _ mod length entries).
      destruct (quick_select_selects (pivots tune) _ (by_key_order (fun e => value (place e) axis)) entries middle)
        as (front & x & back & -> & P & <- & Front & Back); [now apply Nat.mod_upper_bound|].
      rewrite firstn_exact, skipn_exact, nth_middle. cbn [rows bounded bounds].
      destruct (IH front) as [L ?], (IH (x :: back)) as [R ?].
      split; [now rewrite L, R|]. split; [intros e; rewrite L, R, P; apply enclose_encloses|].
      split; [apply Nat.mod_upper_bound; lia|]. do 2 (split; [easy|]). split; intros e.
      + rewrite L. intros E. now apply Z.ltb_ge, Front.
      + rewrite R. intros [->|E]; [lia|]. now apply Z.ltb_ge, Back.
  Qed.
End Build.

Definition is_group (one_group : group) : Prop :=
  ascending (by_key id) (snd one_group) /\ forall p, In p (snd one_group) -> coordinates p = fst one_group.

Lemma gather_correct points :
  Permutation (flat_map snd (gather points)) points /\ Forall is_group (gather points).
Proof.
  induction points as [|p points [P S]]; simpl; [easy|]. rewrite <- P at 2. clear P.
  induction S as [|[here one_group] rest [Sorted Here] Rest [P S]]; simpl in *.
  - split; [easy|]. repeat constructor; simpl; [easy|]. now intros ? [->|].
  - destruct (coincide _ here) eqn:E; simpl.
    + split; [now rewrite insert_permutes|]. constructor; [|easy]. split; simpl.
      * apply insert_ascending; [apply by_key_order|easy].
      * intros x. rewrite insert_permutes. intros [<-|]; auto using coincide_eq.
    + split; [now rewrite P, Permutation_middle|]. now constructor.
Qed.

(** What the search relies on. *)
Definition is_sound (dimensions : nat) (s : segment) : Prop :=
  bounded dimensions coordinates id (full s) /\
  forall groups, distinct s = Some groups ->
    bounded dimensions fst (fun _ => 0%Z) groups /\ Forall is_group (rows groups) /\
    Permutation (flat_map snd (rows groups)) (rows (full s)).

Lemma build_segment_correct tune dimensions points : 0 < dimensions ->
  let s := build_segment tune dimensions points in
  Permutation (rows (full s)) points /\ is_sound dimensions s.
Proof.
  intros D. unfold is_sound. simpl. unfold build.
  destruct (split_correct tune _ coordinates id D (height tune (length points)) points) as [P B].
  do 2 (split; [easy|]). destruct has_many_duplicates; [|easy]. intros ? [= <-].
  edestruct (@split_correct group tune _ fst (fun _ => 0%Z) D) as [Q C]. split; [exact C|].
  destruct (gather_correct points). now rewrite Q, P.
Qed.
